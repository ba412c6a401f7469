// Who an agent is to the server. The timing of logins knows no more of it than this.
import { CHECK_EVERY_HEADER, checkEveryIn } from '../../core/api/check-every.js'
import { type Answer, fieldsOf } from '../transport.js'

export interface Login {
  token: string
  /** How often the server wants the token checked, in seconds. */
  checkEvery: number
}

export interface Identity {
  /** What it logs in with. Only a fingerprint is kept, and a token is due once that changes. */
  readonly credentials: object
  /** Does what must come before the first login, and nothing after that. */
  join: () => Promise<void>
  /** One try. */
  logIn: () => Promise<Login>
}

export function loginIn({ status, headers, body }: Answer): Login | undefined {
  const fields = fieldsOf(body)
  const token = fields.token ?? fields.access_token
  if (status !== 200 || typeof token !== 'string' || !/^[!-~]+$/.test(token)) return undefined
  return { token, checkEvery: checkEveryIn(headers[CHECK_EVERY_HEADER]) }
}
