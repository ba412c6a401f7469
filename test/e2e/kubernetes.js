// A real Kubernetes API server with its etcd, on loopback. It has no nodes, so it runs no pods.
import { generateKeyPairSync, randomUUID } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { request } from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { freePort, launch } from '../support/server.js'
import { optionalProgram } from './support.js'

const [apiServer, etcd] = ['KUBE_APISERVER', 'ETCD'].map(optionalProgram)
export const skip = apiServer.skip || etcd.skip

function start(t, { path }, cwd, flags) {
  const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`)
  const run = launch(path, args, { cwd })
  t.teardown(() => run.stop('SIGKILL'))
  return run
}

export async function startKubernetes(t) {
  const folder = scratchFolder()
  const loopback = async (scheme) => `${scheme}://127.0.0.1:${await freePort()}`
  const [url, clients, peers] = await Promise.all(['https', 'http', 'http'].map(loopback))
  const adminToken = randomUUID()
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  writeFileSync(join(folder, 'signing.pem'), privateKey.export({ type: 'pkcs1', format: 'pem' }))
  writeFileSync(join(folder, 'tokens.csv'), `${adminToken},admin,1,system:masters\n`)
  const runs = [
    start(t, etcd, folder, {
      'listen-client-urls': clients,
      'advertise-client-urls': clients,
      'listen-peer-urls': peers,
      'initial-advertise-peer-urls': peers,
      'initial-cluster': `default=${peers}`,
      'unsafe-no-fsync': true
    }),
    start(t, apiServer, folder, {
      'etcd-servers': clients,
      'bind-address': '127.0.0.1',
      'advertise-address': '127.0.0.1',
      'endpoint-reconciler-type': 'none',
      'secure-port': new URL(url).port,
      'cert-dir': folder,
      'token-auth-file': 'tokens.csv',
      'authorization-mode': 'RBAC',
      'service-cluster-ip-range': '10.0.0.0/24',
      'service-account-issuer': url,
      'service-account-jwks-uri': `${url}/openid/v1/jwks`,
      'service-account-key-file': 'signing.pem',
      'service-account-signing-key-file': 'signing.pem'
    })
  ]
  const caFile = join(folder, 'apiserver.crt')

  /** As the cluster's admin. With a body it posts. It rejects unless the call succeeds. */
  async function call(path, body) {
    const headers = { authorization: `Bearer ${adminToken}`, 'content-type': 'application/json' }
    const options = { method: body ? 'POST' : 'GET', headers, ca: readFileSync(caFile) }
    const response = await new Promise((resolve, reject) => {
      request(url + path, options, resolve)
        .on('error', reject)
        .end(JSON.stringify(body))
    })
    const reply = await text(response)
    if (response.statusCode >= 300) throw new Error(`${path}: ${response.statusCode} ${reply}`)
    return reply
  }

  /** An unknown field is an error. */
  async function create(object) {
    const { apiVersion, kind, metadata } = object
    const api = apiVersion === 'v1' ? '/api/v1' : `/apis/${apiVersion}`
    const namespace = metadata.namespace ? `/namespaces/${metadata.namespace}` : ''
    const path = `${api}${namespace}/${kind.toLowerCase()}s?fieldValidation=Strict`
    return JSON.parse(await call(path, object))
  }

  /** Asks for what a kubelet would put in the pod's projected volume. */
  async function tokenFor({ metadata: { name, namespace }, spec }) {
    const [source] = spec.volumes.find(({ projected }) => projected).projected.sources
    const { audience, expirationSeconds } = source.serviceAccountToken
    const boundObjectRef = { apiVersion: 'v1', kind: 'Pod', name }
    const path = `/api/v1/namespaces/${namespace}/serviceaccounts/${spec.serviceAccountName}/token`
    const wanted = { spec: { audiences: [audience], expirationSeconds, boundObjectRef } }
    return JSON.parse(await call(path, wanted)).status.token
  }

  await eventually(() => {
    const ended = runs.find((run) => run.ended)
    if (ended) throw new Error(`Kubernetes did not start: ${ended.stderr.slice(-2000)}`)
    return existsSync(caFile) && call('/readyz').catch(() => false)
  }, 120_000)
  return { url, caFile, call, create, tokenFor }
}
