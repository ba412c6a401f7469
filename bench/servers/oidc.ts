import { createSecretKey, generateKeyPairSync } from 'node:crypto'
import type { RequestListener } from 'node:http'
import { createServer } from 'node:https'
import { announce, clients, peer, port, tls } from './common.js'

type ProviderClass = new (
  issuer: string,
  configuration: object
) => { callback: () => RequestListener }

const { Provider } = await peer<{ Provider: ProviderClass }>('oidc-provider')
const users = clients()
const key = createSecretKey(Buffer.from(process.env.JWT_SECRET ?? ''))

/** Its own memory store keeps only 1,000 tokens. */
class MapAdapter {
  readonly #rows = new Map<string, object>()
  async upsert(id: string, payload: object): Promise<void> {
    this.#rows.set(id, payload)
  }
  async find(id: string): Promise<object | undefined> {
    return this.#rows.get(id)
  }
}

const JWT = {
  scope: '',
  audience: 'poa_backend',
  accessTokenFormat: 'jwt',
  jwt: { sign: { alg: 'HS512', key } }
}
// It introspects only opaque tokens, which also spares it a signature check.
const OPAQUE = { scope: '', audience: 'poa_backend', accessTokenFormat: 'opaque' }

const provider = new Provider(`https://127.0.0.1:${port}`, {
  adapter: MapAdapter,
  clients: users.map(({ user, password }) => ({
    client_id: user,
    client_secret: password,
    grant_types: ['client_credentials'],
    response_types: [],
    redirect_uris: []
  })),
  jwks: {
    keys: [generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey.export({ format: 'jwk' })]
  },
  routes: { token: '/oauth/token', introspection: '/oauth/introspect' },
  ttl: { ClientCredentials: 3600 },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: true,
      defaultResource: () => 'urn:jwt',
      getResourceServerInfo: (_context: unknown, resource: string) =>
        resource === 'urn:jwt' ? JWT : OPAQUE
    }
  }
})

createServer(tls, provider.callback()).listen(port, '127.0.0.1', announce)
