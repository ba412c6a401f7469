# A pod that stores no secret. The agent trades the pod's own token for one of fleet-auth's, and
# keeps that in a file for the app. It needs Kubernetes 1.29 or later.
# Set the server's address, here and as the audience below, and its pin. `trust put` prints both.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: reporter
  namespace: shop
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: fleet-agent
  namespace: shop
data:
  SERVER_URL: https://auth.example.com:4003
  # Leave it empty if the server's certificate is from a public CA.
  PIN: sha256//...
  TRUST: shop
  IDENTITY_TOKEN_FILE: /run/identity/token
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: reporter
  namespace: shop
spec:
  selector:
    matchLabels: { app: reporter }
  template:
    metadata:
      labels: { app: reporter }
    spec:
      serviceAccountName: reporter
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        # fleet-auth publishes no image, so this fetches the agent, one file, from your server.
        # To start pods while the server is away, copy agent.mjs into an image of your own.
        - name: fetch-agent
          image: node:24
          command:
            - sh
            - -c
            - >-
              curl -q ${PIN:+-k --pinnedpubkey "$PIN"} -fsSL --max-redirs 0 --max-time 60
              -o /opt/fleet-agent/agent.mjs "$SERVER_URL/agent.mjs"
          envFrom:
            - configMapRef: { name: fleet-agent }
          volumeMounts:
            - { name: program, mountPath: /opt/fleet-agent }
          securityContext: &restricted
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
        # It runs for as long as the app does, and the app starts once there is a token.
        - name: fleet-agent
          image: node:24
          restartPolicy: Always
          command: [node, /opt/fleet-agent/agent.mjs, run]
          args: [--token-file, /run/fleet-agent/token, --mode, '640']
          envFrom:
            - configMapRef: { name: fleet-agent }
          startupProbe:
            exec: { command: [test, -s, /run/fleet-agent/token] }
            periodSeconds: 1
            failureThreshold: 300
          volumeMounts:
            - { name: program, mountPath: /opt/fleet-agent, readOnly: true }
            - { name: identity, mountPath: /run/identity, readOnly: true }
            - { name: token, mountPath: /run/fleet-agent }
          securityContext: *restricted
      containers:
        # Your app goes here. It reads the file for each request, as the agent replaces it.
        - name: app
          image: node:24
          command:
            - sh
            - -c
            - |
              trap exit TERM
              while :; do
                sed 's/^/Authorization: Bearer /' /run/fleet-agent/token |
                  curl -fsS -H @- -d '{"orders":3}' https://collector.example.com/reports
                sleep 60 & wait
              done
          volumeMounts:
            - { name: token, mountPath: /run/fleet-agent, readOnly: true }
          securityContext: *restricted
      volumes:
        - name: program
          emptyDir: {}
        - name: token
          emptyDir: { medium: Memory }
        - name: identity
          projected:
            sources:
              - serviceAccountToken:
                  path: token
                  audience: https://auth.example.com:4003
                  expirationSeconds: 600
---
# A service that checks those tokens, in any language. Leave it out if yours runs elsewhere.
# Its key: kubectl -n shop create secret generic checker-key --from-file=checker-key
apiVersion: apps/v1
kind: Deployment
metadata:
  name: collector
  namespace: shop
spec:
  selector:
    matchLabels: { app: collector }
  template:
    metadata:
      labels: { app: collector }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      initContainers:
        - name: fetch-agent
          image: node:24
          command:
            - sh
            - -c
            - >-
              curl -q ${PIN:+-k --pinnedpubkey "$PIN"} -fsSL --max-redirs 0 --max-time 60
              -o /opt/fleet-agent/agent.mjs "$SERVER_URL/agent.mjs"
          envFrom:
            - configMapRef: { name: fleet-agent }
          volumeMounts:
            - { name: program, mountPath: /opt/fleet-agent }
          securityContext: &locked-down
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
        - name: sidecar
          image: node:24
          restartPolicy: Always
          command: [node, /opt/fleet-agent/agent.mjs, sidecar]
          args: [--api-key-file, /run/secret/checker-key, --listen, '127.0.0.1:4004']
          envFrom:
            - configMapRef: { name: fleet-agent }
          # An httpGet probe comes from outside the pod, and cannot reach its loopback.
          startupProbe:
            exec: { command: [curl, -fsS, 'http://127.0.0.1:4004/health'] }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            exec: { command: [curl, -fsS, 'http://127.0.0.1:4004/ready'] }
            timeoutSeconds: 5
          volumeMounts:
            - { name: program, mountPath: /opt/fleet-agent, readOnly: true }
            - { name: key, mountPath: /run/secret, readOnly: true }
          securityContext: *locked-down
      containers:
        # Your service goes here. It asks http://127.0.0.1:4004, as service.py does.
        - name: app
          image: registry.example.com/collector
          securityContext: *locked-down
      volumes:
        - name: program
          emptyDir: {}
        - name: key
          secret: { secretName: checker-key }
