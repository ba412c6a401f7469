// An issuer's keys by OpenID discovery. Only the trust and the issuer say where they come from.
import { ifPossible } from '../../client/failures.js'
import { causeOfDistrust } from '../../client/http/connection.js'
import { httpTransport } from '../../client/http/index.js'
import { isRecord } from '../../core/api/fields.js'
import { isHttpsUrl, type Jwks, MAX_KEYS, signingKeysIn } from '../../core/trusts/issuer.js'

const LIMITS = { timeoutMs: 5000, maxBytes: 512 * 1024 }
const HEADERS = { accept: 'application/json, application/jwk-set+json', 'user-agent': 'fleet-auth' }

/** Its errors are for the log. They quote nothing of an answer. */
export async function discoverKeys(
  issuer: string,
  ca: string | undefined,
  signal: AbortSignal
): Promise<Jwks> {
  async function get(address: unknown): Promise<Record<string, unknown>> {
    if (!isHttpsUrl(address)) throw new Error('The address of the keys is not an https:// one.')
    const { origin, host, pathname, search } = new URL(address)
    const send = httpTransport({ url: origin, ca, headers: HEADERS, ...LIMITS })
    const path = pathname.slice(1) + search
    const { status, body } = await send({ method: 'GET', path, headers: {}, signal })
      .catch((error) => {
        const cause = causeOfDistrust(error)
        if (cause === undefined) throw error
        throw new Error(`The certificate of ${host} is not trusted (${cause}). Check issuer_ca.`)
      })
      .finally(send.close)
    const document: unknown = ifPossible(() => JSON.parse(body))
    if (status === 200 && isRecord(document)) return document
    const hint = status === 401 || status === 403 ? ' Open it to all, or give the trust jwks.' : ''
    throw new Error(`${origin + pathname} answered ${status === 200 ? 'no JSON' : status}.${hint}`)
  }

  const found = await get(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`)
  if (found.issuer !== issuer) throw new Error('The discovery document names another issuer.')
  const { keys } = await get(found.jwks_uri)
  if (Array.isArray(keys) && keys.length <= MAX_KEYS) return signingKeysIn(keys)
  throw new Error(`The issuer's jwks_uri has no list of up to ${MAX_KEYS} keys.`)
}
