import { FleetAuthError } from '../../core/errors.js'

export const MAX_BODY_BYTES = 16 * 1024
export const MAX_DEPTH = 16
export const TOO_DEEP = `is nested more than ${MAX_DEPTH} levels deep`

/** Never pass a parser's own message: it can quote the body, password included. */
export function malformedBody(problem: string): FleetAuthError {
  return new FleetAuthError('malformed_body', `The body ${problem}.`)
}
