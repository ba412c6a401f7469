// Tells fleet-auth's refusals from those of a proxy, or of another program at its address.
//
// Only fleet-auth can say that a key or a password is wrong. Any other answer means that the call
// did not reach it, which is an outage: Traefik, for one, answers 404 while a container is stopped.
// The marks below are those that every release sends. examples/join.sh looks for the same ones.
import { type FleetAuthErrorCode, STATUS_OF } from '../core/errors.js'
import { type Answer, fieldsOf } from './transport.js'

/** The errors of RFC 6749 that `/oauth/token` gives, as the codes of the other routes. */
const OAUTH_CODES = new Map<string, FleetAuthErrorCode>([
  ['invalid_client', 'invalid_credentials'],
  ['invalid_scope', 'insufficient_scope'],
  ['invalid_request', 'malformed_request'],
  ['slow_down', 'too_many_attempts'],
  ['server_error', 'internal_error'],
  ['temporarily_unavailable', 'store_unavailable']
])

export interface OwnRefusal {
  code: FleetAuthErrorCode
  message: string
}

/** Undefined for a body that is not one of fleet-auth's errors. */
export function refusalInBody({ status, headers, body }: Answer): OwnRefusal | undefined {
  const { error, message, error_description: description } = fieldsOf(body)
  if (typeof error !== 'string' || !/^[a-z_]+$/.test(error)) return undefined
  const oauthCode = OAUTH_CODES.get(error)
  if (oauthCode && typeof description === 'string') return { code: oauthCode, message: description }
  if (typeof message !== 'string') return undefined
  const code = error as FleetAuthErrorCode
  // A later server may have codes that are not known here.
  const isOwn = Object.hasOwn(STATUS_OF, code)
    ? STATUS_OF[code] === status
    : headers['cache-control'] === 'no-store'
  return isOwn ? { code, message } : undefined
}

/** Undefined for a success, and for an answer that is not fleet-auth's. */
export function ownRefusalIn(answer: Answer): OwnRefusal | undefined {
  if (answer.status < 400) return undefined
  const inBody = refusalInBody(answer)
  if (inBody !== undefined || answer.status !== 401) return inBody
  // A proxy that puts its own page in place of the body still passes the challenge on.
  if (!answer.headers['www-authenticate']?.includes('realm="fleet-auth"')) return undefined
  return { code: 'invalid_credentials', message: "A proxy has replaced the server's reason." }
}
