// An identity that a platform vouches for. Each login shows the platform's token, as RFC 7523 has
// it, and nothing is kept. No error quotes that token, or what `identityToken` has thrown.
import { FleetAuthError } from '../../core/errors.js'
import { badOption, codeOf, permanentError, retryableError } from '../failures.js'
import { bare } from '../options.js'
import { ownRefusalIn } from '../refusals.js'
import { type Answer, fieldsOf } from '../transport.js'
import { oneLine, refusal } from './errors.js'
import { type Identity, type Login, loginIn } from './identity.js'
import type { CheckedAgentOptions } from './options.js'
import type { Server } from './server.js'
import { timeUp } from './time.js'

const GRANT_TYPE = 'urn:ietf:params:oauth:grant-type:jwt-bearer'
const JWT = /^[\w-]+\.[\w-]+\.[\w-]+$/
const PLATFORM_TIMEOUT_MS = 30_000
const ASK_AN_ADMIN = "An admin can see why in the server's log, and with fleet-auth trust show."
const HAS_NO_TRUSTS =
  "The server takes no platform's token. Upgrade it to 0.4 or later, or, where it is embedded, " +
  'mount the routes of the group "trusts".'

/** No join would cure it, unlike the refusal of a password. */
export class TrustRefusal extends FleetAuthError {
  override readonly statusCode = 400
}

export function isJwt(text: string | undefined): text is string {
  return JWT.test(text ?? '')
}

function oauthErrorIn({ status, body }: Answer): unknown {
  return status === 400 ? fieldsOf(body).error : undefined
}

export class TrustIdentity implements Identity {
  readonly credentials: { trust: string }

  constructor(
    trust: string,
    private readonly settings: CheckedAgentOptions,
    private readonly server: Server
  ) {
    this.credentials = { trust }
  }

  /** The first login makes the user. */
  async join(): Promise<void> {}

  async logIn(): Promise<Login> {
    const shown = await this.#identityToken()
    let answer = await this.#askForToken(shown)
    if (oauthErrorIn(answer) === 'invalid_grant') {
      // The platform may have been replacing its token just then.
      const latest = await this.#identityToken().catch(() => shown)
      if (latest !== shown) answer = await this.#askForToken(latest)
    }
    const login = loginIn(answer)
    if (login === undefined) throw this.#refusalIn(answer)
    return login
  }

  async #identityToken(): Promise<string> {
    const tooLate = async (): Promise<never> => {
      await timeUp(PLATFORM_TIMEOUT_MS)
      throw retryableError('identityToken gave no token in 30 seconds.')
    }
    let given: unknown
    try {
      given = await Promise.race([this.settings.identityToken?.(), tooLate()])
    } catch (error) {
      if (error instanceof FleetAuthError) throw error
      throw retryableError(oneLine(`identityToken failed (${codeOf(error)}).`))
    }
    const token = typeof given === 'string' ? bare(given) : undefined
    if (isJwt(token)) return token
    throw badOption("identityToken must give the platform's token alone, which is a signed JWT.")
  }

  #askForToken(assertion: string): Promise<Answer> {
    const { trust } = this.credentials
    const form = new URLSearchParams({ grant_type: GRANT_TYPE, client_id: trust, assertion })
    if (this.settings.scopes) form.set('scope', this.settings.scopes.join(' '))
    return this.server.post('oauth/token', undefined, form)
  }

  #refusalIn(answer: Answer): FleetAuthError {
    const what = `The login by the trust ${this.credentials.trust}`
    const error = oauthErrorIn(answer)
    // A server without trusts asks for a client's password before it looks at the grant.
    const wantsPassword = ownRefusalIn(answer)?.code === 'invalid_credentials'
    if (wantsPassword || error === 'unsupported_grant_type') {
      return permanentError(`${what} failed. ${HAS_NO_TRUSTS}`)
    }
    if (error !== 'invalid_grant') return refusal(answer, what)
    const said = oneLine(String(fieldsOf(answer.body).error_description ?? '')).slice(0, 300)
    return new TrustRefusal('invalid_credentials', `${what} was refused: ${said} ${ASK_AN_ADMIN}`)
  }
}
