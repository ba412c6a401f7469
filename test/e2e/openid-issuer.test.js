// A trust whose issuer is oidc-provider, with openid-client as the client of the grant.
import { generateKeyPairSync } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:https'
import { join } from 'node:path'
import { decodeJwt, decodeProtectedHeader } from 'jose'
import Provider from 'oidc-provider'
import t from 'tap'
import { selfSignedPair } from '../support/certificates.js'
import { ROOT } from '../support/server.js'
import { startIssuer } from './issuer.js'
import { succeed } from './support.js'

const SECRET = 'the secret of a job at its platform'
const GRANT = 'urn:ietf:params:oauth:grant-type:jwt-bearer'

const server = await startIssuer(t)
const tls = await selfSignedPair('platform')
const bothCas = join(server.cwd, 'both.pem')
writeFileSync(bothCas, `${tls.cert}\n${readFileSync(server.caFile)}`)

const listener = createServer(tls).listen(0, '127.0.0.1')
await once(listener, 'listening')
const stopPlatform = () => listener.close().closeAllConnections()
t.teardown(stopPlatform)
const platform = `https://localhost:${listener.address().port}`

/** From now on the platform signs with a new key, and publishes no other. */
function rotateTo(kid) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 })
  const client = { client_secret: SECRET, grant_types: ['client_credentials'], response_types: [] }
  const provider = new Provider(platform, {
    jwks: { keys: [{ ...privateKey.export({ format: 'jwk' }), kid }] },
    clients: ['ours:build', 'theirs:build'].map((id) => ({ ...client, client_id: id })),
    ttl: { ClientCredentials: 600 },
    features: {
      devInteractions: { enabled: false },
      clientCredentials: { enabled: true },
      resourceIndicators: { getResourceServerInfo: () => ({ scope: '', accessTokenFormat: 'jwt' }) }
    }
  })
  listener.removeAllListeners('request').on('request', provider.callback())
}

async function runJob(job, more) {
  const given = { platform, job, secret: SECRET, server: server.issuer, trust: 'ci', ...more }
  const options = { input: JSON.stringify(given), env: { NODE_EXTRA_CA_CERTS: bothCas } }
  const script = join(ROOT, 'test/e2e/workload-client.js')
  return JSON.parse(await succeed(process.execPath, [script], options))
}

function showAgain({ assertion }) {
  const form = { grant_type: GRANT, client_id: 'ci', assertion }
  return server.call('POST', '/oauth/token', { form })
}

rotateTo('first')
const body = {
  issuer: platform,
  issuer_ca: tls.cert,
  audience: server.issuer,
  claims: { sub: 'ours:*' },
  scopes: ['read', 'write']
}
const created = await server.admin('PUT', '/trust/ci', body)
const before = await runJob('ours:build')

t.test('a job logs in with the token of its platform', async (t) => {
  t.equal(created.status, 201)
  t.hasStrict(before, { token_type: 'bearer', scope: 'read', isAdvertised: true })
  t.hasStrict(decodeJwt(before.access_token), { sub: 'ci/ours~build', scope: 'read' })
})

t.test('another job or audience is refused, and the log says why', async (t) => {
  const theirs = await runJob('theirs:build')
  t.match(theirs, { error: 'invalid_grant', error_description: /\bsub\b/ })
  t.notMatch(theirs.error_description, /ours/)
  const elsewhere = await runJob('ours:build', { audience: 'https://other.example' })
  t.match(elsewhere, { error: 'invalid_grant', error_description: /\baud\b/ })
  t.ok(server.logs().some(({ trust, claim }) => trust === 'ci' && claim === 'sub'))
  for (const { assertion } of [before, theirs]) {
    t.notOk(server.run.stdout.includes(assertion.split('.')[2]))
  }
})

t.test('a rotation needs no admin, and the new key outlasts the platform', async (t) => {
  rotateTo('second')
  const after = await runJob('ours:build')
  t.equal(decodeProtectedHeader(after.assertion).kid, 'second')
  t.equal(decodeJwt(after.access_token).sub, 'ci/ours~build')
  t.equal((await showAgain(before)).body.error, 'invalid_grant')
  stopPlatform()
  t.equal((await showAgain(after)).status, 200)
})
