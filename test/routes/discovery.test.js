import { generateKeyPairSync } from 'node:crypto'
import t from '../support/tap.js'
import { outcome } from '../support/client.js'
import { startHost } from '../support/host.js'

const PATHS = ['/.well-known/oauth-authorization-server', '/.well-known/openid-configuration']
const METHODS = ['client_secret_basic', 'client_secret_post']
const { privateKey: key } = generateKeyPairSync('ec', { namedCurve: 'P-256' })
const ES256 = { secret: undefined, privateKey: key.export({ type: 'pkcs8', format: 'pem' }) }

async function documentsOf(t, options) {
  const api = await startHost(t, options)
  const headers = { host: 'forged.example', 'x-forwarded-host': 'forged.example' }
  return Promise.all(PATHS.map((path) => api.call('GET', path, { headers })))
}

t.test('both documents follow the issuer, and not the request', async (t) => {
  const issuer = 'https://auth.example:8443/fleet/'
  for (const { body } of await documentsOf(t, { ...ES256, issuer, prefix: '/fleet' })) {
    t.strictSame(body, {
      issuer,
      response_types_supported: [],
      grant_types_supported: ['client_credentials', 'urn:ietf:params:oauth:grant-type:jwt-bearer'],
      subject_types_supported: ['public'],
      token_endpoint: `${issuer}oauth/token`,
      token_endpoint_auth_methods_supported: [...METHODS, 'none'],
      introspection_endpoint: `${issuer}oauth/introspect`,
      introspection_endpoint_auth_methods_supported: METHODS,
      revocation_endpoint: `${issuer}oauth/revoke`,
      revocation_endpoint_auth_methods_supported: METHODS,
      jwks_uri: `${issuer}.well-known/jwks.json`
    })
  }
})

t.test('they name no route that is not mounted, and no keys for HS512', async (t) => {
  const issuer = 'https://auth.example'
  const [alone] = await documentsOf(t, { ...ES256, issuer, routes: ['discovery'] })
  t.strictSame(alone.body, {
    issuer,
    response_types_supported: [],
    grant_types_supported: [],
    subject_types_supported: ['public']
  })
  const [{ body }] = await documentsOf(t, { issuer })
  t.strictSame([body.token_endpoint, body.jwks_uri], [`${issuer}/oauth/token`, undefined])
})

t.test('an issuer that is no https URL gives 404, and says what to set', async (t) => {
  const urls = ['http://a.example', 'https://a.example?b', 'https://u:p@a.example', 'https://a:b']
  for (const issuer of [undefined, ...urls]) {
    for (const reply of await documentsOf(t, { issuer })) {
      t.strictSame(outcome(reply), [404, 'not_found'], issuer)
      t.match(reply.body.message, 'JWT_ISSUER')
    }
  }
})
