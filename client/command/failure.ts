// How a command that has failed ends.
import { TrustRefusal } from '../agent/trust-identity.js'
import { codeOf, isRetryable } from '../failures.js'
import { lineFor } from './log.js'

const TRY_LATER = 75

export function exitCodeFor(error: unknown): number {
  return isRetryable(error) ? TRY_LATER : 1
}

export function failureLine(error: unknown): string {
  const line = lineFor(error)
  if (isRetryable(error)) return `${line} Run this again later.`
  if (codeOf(error) !== 'invalid_credentials' || error instanceof TrustRefusal) return line
  return `${line} If the server does not know this machine, run join --again with a join key.`
}
