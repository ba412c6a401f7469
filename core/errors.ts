export const STATUS_OF = {
  malformed_body: 400,
  malformed_request: 400,
  invalid_credentials: 401,
  token_missing: 401,
  token_invalid: 401,
  token_expired: 401,
  token_revoked: 401,
  join_key_invalid: 401,
  join_key_expired: 401,
  join_key_used_up: 401,
  join_key_revoked: 401,
  api_key_invalid: 401,
  api_key_expired: 401,
  api_key_revoked: 401,
  forbidden: 403,
  insufficient_scope: 403,
  untrusted_peer: 403,
  not_found: 404,
  user_not_found: 404,
  token_not_found: 404,
  join_key_not_found: 404,
  api_key_not_found: 404,
  trust_not_found: 404,
  method_not_allowed: 405,
  request_timeout: 408,
  user_exists: 409,
  too_many_users: 409,
  body_too_large: 413,
  unsupported_media_type: 415,
  invalid_field: 422,
  unknown_field: 422,
  too_many_attempts: 429,
  headers_too_large: 431,
  internal_error: 500,
  store_unavailable: 503,
  store_full: 503,
  overloaded: 503
} as const

/** Names the cause of a refusal. It is the field `error` of an HTTP reply. */
export type FleetAuthErrorCode = keyof typeof STATUS_OF

/**
 * A refusal, with the `code` and `statusCode` of its HTTP error. The message never holds a secret.
 */
export class FleetAuthError extends Error {
  override readonly name = 'FleetAuthError'
  readonly code: FleetAuthErrorCode
  readonly statusCode: number
  /** Seconds to wait before trying again. Set for 429 and 503. */
  readonly retryAfter: number | undefined
  /** What to send with the refusal. Set by `authenticateAgent` and `authenticateAdmin`. */
  declare readonly headers?: Record<string, string>

  constructor(code: FleetAuthErrorCode, message: string, retryAfter?: number) {
    super(message)
    this.code = code
    this.statusCode = STATUS_OF[code]
    const isRetryable = this.statusCode === 503 || this.statusCode === 429
    this.retryAfter = retryAfter ?? (isRetryable ? 1 : undefined)
  }
}

/** A bad option. The parts are kept apart so that the server can name its own setting instead. */
export class OptionError extends Error {
  override readonly name = 'OptionError'

  constructor(
    readonly option: string,
    readonly problem: string
  ) {
    super(`fleet-auth: option "${option}" ${problem}`)
  }
}

/** What may be logged of an unexpected error: not its message, which can quote SQL or a request. */
export function describeSafely(error: unknown): { type: string; code?: string; at?: string[] } {
  if (!(error instanceof Error)) return { type: typeof error }
  const { code } = error as { code?: unknown }
  const frames = error.stack
    ?.replace(error.message, '')
    .split('\n')
    .filter((line) => line.startsWith('    at '))
  return {
    type: error.name,
    code: typeof code === 'string' ? code : undefined,
    at: frames?.map((frame) => frame.slice(7))
  }
}
