// A client's own errors. With `retryAfter` a later try may succeed. Without it, someone must act.
import { FleetAuthError, type FleetAuthErrorCode } from '../core/errors.js'

export function retryableError(message: string): FleetAuthError {
  return Object.assign(new FleetAuthError('store_unavailable', message), {
    headers: { 'retry-after': '1' }
  })
}

export function permanentError(
  message: string,
  code: FleetAuthErrorCode = 'store_unavailable'
): FleetAuthError {
  return Object.assign(new FleetAuthError(code, message), { retryAfter: undefined, headers: {} })
}

/**
 * For a checker, a peer that is not trusted has refused nothing: a proxy may show a certificate of
 * its own while the server is stopped.
 */
export function asOutage(cause: Error): never {
  throw Object.defineProperty(retryableError(cause.message), 'cause', { value: cause })
}

export function badOption(message: string): FleetAuthError {
  return permanentError(message, 'invalid_field')
}

export function isRetryable(error: unknown): boolean {
  return error instanceof FleetAuthError && error.retryAfter !== undefined
}

/** Such as ENOENT. A system error's message is never passed on, as it may quote anything. */
export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code ?? 'no reason given')
}

/** Undefined where it throws. For what is good to have, and must not stop the work. */
export function ifPossible<Result>(attempt: () => Result): Result | undefined {
  try {
    return attempt()
  } catch {
    return undefined
  }
}
