# Guards a service on port 8080 with fleet-auth on port 4003. It is for Traefik's file provider.
# Change the host name in all three rules, the ports and the paths of the certificates.

tls:
  certificates:
    - certFile: /etc/fleet-auth/cert.pem
      keyFile: /etc/fleet-auth/key.pem

http:
  routers:
    # Traefik chooses the check by its own reading of the path, and the service may read another
    # path there. So refuse a leading //, a . or .. segment, a backslash, a semicolon, a control
    # character, an encoded slash, and a character that is encoded twice.
    ambiguous-path:
      rule: >-
        Host(`service.example.com`) &&
        PathRegexp(`(?i)^//|/\.\.?(/|$)|[\\;\x00-\x1f]|%2f|%5c|%25[0-7]`)
      priority: 3000
      middlewares: [refuse]
      service: noop@internal
      tls: {}

    # Paths that begin with /reports need a scope. PathPrefix would miss /Reports.
    # So does / itself, as Traefik 3.7.1 takes the target a:http://b/reports for / and passes it on.
    # Remove Path(`/`) once your Traefik has the fix for CVE-2026-88009.
    reports:
      rule: Host(`service.example.com`) && (PathRegexp(`(?i)^/reports`) || Path(`/`))
      priority: 2000
      middlewares: [fleet-auth-reports]
      service: guarded
      tls: {}

    # The others take any valid token.
    others:
      rule: Host(`service.example.com`) && PathPrefix(`/`)
      priority: 1000
      middlewares: [fleet-auth]
      service: guarded
      tls: {}

  middlewares:
    fleet-auth:
      forwardAuth: &check
        address: https://localhost:4003/verify/
        # Traefik removes the client's headers that match, and then copies fleet-auth's.
        # A list in authResponseHeaders would let lookalikes through, such as X_Auth_User.
        authResponseHeadersRegex: '(?i)^x[^a-z0-9]auth[^a-z0-9]'
        trustForwardHeader: false
        maxResponseBodySize: 16384
        tls:
          ca: /etc/fleet-auth/ca.pem

    fleet-auth-reports:
      forwardAuth:
        <<: *check
        address: https://localhost:4003/require/reports:write

    # No client has this address, so every request gets 400.
    refuse:
      ipAllowList:
        sourceRange: [255.255.255.255/32]
        rejectStatusCode: 400

  services:
    guarded:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8080
