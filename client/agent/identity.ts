// Who an agent is to the server. The timing of logins knows no more of it than this.
import { type Answer, fieldsOf } from '../transport.js'

export interface Identity {
  /** What it logs in with. Only a fingerprint is kept, and a token is due once that changes. */
  readonly credentials: object
  /** Does what must come before the first login, and nothing after that. */
  join: () => Promise<void>
  /** One try. Resolves to a token. */
  logIn: () => Promise<string>
}

export function tokenIn({ status, body }: Answer): string | undefined {
  const fields = fieldsOf(body)
  const token = fields.token ?? fields.access_token
  return status === 200 && typeof token === 'string' && /^[!-~]+$/.test(token) ? token : undefined
}
