// The headers that go with a refusal.
import type { FleetAuthError } from '../errors.js'
import { ScopeError } from '../users/groups-and-scopes.js'

export const BASIC_CHALLENGE = 'Basic realm="fleet-auth", charset="UTF-8"'
export const BEARER_CHALLENGE = 'Bearer realm="fleet-auth"'

function challengeFor(error: FleetAuthError): string | undefined {
  const { code, statusCode } = error
  if (error instanceof ScopeError) {
    const challenge = `${BEARER_CHALLENGE}, error="insufficient_scope"`
    return error.needed === undefined ? challenge : `${challenge}, scope="${error.needed}"`
  }
  if (code === 'invalid_credentials') return BASIC_CHALLENGE
  if (code === 'token_missing') return BEARER_CHALLENGE
  return statusCode === 401 ? `${BEARER_CHALLENGE}, error="invalid_token"` : undefined
}

export function headersFor(error: FleetAuthError): Record<string, string> {
  const challenge = challengeFor(error)
  const headers: Record<string, string> = {}
  if (challenge !== undefined) headers['www-authenticate'] = challenge
  if (error.retryAfter !== undefined) headers['retry-after'] = String(error.retryAfter)
  return headers
}
