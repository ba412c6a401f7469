// The server's refusals as errors of one line, with the hint.
import { FleetAuthError } from '../../core/errors.js'
import { ownRefusalIn } from '../refusals.js'
import type { Answer } from '../transport.js'

const SECRETS = /fajk_\w{8,}|fa[0-9a-f]{40}|eyJ[\w.-]{16,}/g

const NEW_KEY = 'Ask an admin for a new key.'
const HINTS: Record<string, string> = {
  invalid_credentials: 'Ask an admin whether this user is banned, deleted or has a new password.',
  too_many_attempts:
    'If that lasts, ask an admin whether this user is banned or has a new password.',
  insufficient_scope: 'Ask for fewer scopes, or have an admin grant them.',
  join_key_invalid: 'Check that the key is whole, and is for this server.',
  join_key_expired: NEW_KEY,
  join_key_used_up: NEW_KEY,
  join_key_revoked: NEW_KEY,
  user_exists: 'If that user is this machine, ask for a key for its name. Else take another.',
  invalid_field: 'Set the prefix or the name to suit the key.',
  not_found: "Check the path in the server's address, and that the server has this route."
}

/** Another's words, fit for a log. */
export function oneLine(text: string): string {
  return text
    .replace(SECRETS, '...')
    .replace(/[\p{Cc}\s]+/gu, ' ')
    .trim()
}

export function isBusy({ status }: Answer): boolean {
  return status >= 500 || status === 408 || status === 429
}

function secondsToWait({ headers }: Answer): number {
  const { 'retry-after': asked = '', date = '' } = headers
  const seconds = Number(asked) || (Date.parse(asked) - Date.parse(date)) / 1000
  return seconds > 1 ? seconds : 1
}

export function refusal(answer: Answer, what = 'The call'): FleetAuthError {
  const { status } = answer
  const own = ownRefusalIn(answer)
  const retryAfter = own === undefined || isBusy(answer) ? secondsToWait(answer) : undefined
  const headers: Record<string, string> = retryAfter ? { 'retry-after': String(retryAfter) } : {}
  const challenge = answer.headers['www-authenticate']
  if (challenge) headers['www-authenticate'] = challenge

  if (own === undefined) {
    const hint = "If that lasts, check that the address is fleet-auth's, and any proxy."
    const message = `${what} got an unexpected answer (${status}). ${hint}`
    return Object.assign(new FleetAuthError('store_unavailable', message, retryAfter), { headers })
  }
  const { code } = own
  const said = oneLine(own.message)
  const line = `${what} was refused (${code}): ${said.slice(0, 300)} ${HINTS[code] ?? ''}`
  const refused = new FleetAuthError(code, line.trim())
  return Object.assign(refused, { statusCode: status, retryAfter, headers })
}
