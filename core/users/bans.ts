// A ban's reason, and the batch that names one call's changes.
import { plainTextProblem, type Rule } from '../api/fields.js'

const MAX_REASON_LENGTH = 200
const BATCH = /^[\w-]{1,64}$/

export const batchProblem: Rule = (batch) =>
  BATCH.test(batch) ? undefined : 'must be 1 to 64 letters, digits, hyphens or underscores'

/** Nothing may hold up a ban, so a long reason is cut and an unusable one ignored. */
export function usableReason(given: unknown): string | undefined {
  if (typeof given !== 'string') return undefined
  const reason = [...given.trim()].slice(0, MAX_REASON_LENGTH).join('')
  return reason !== '' && plainTextProblem(reason) === undefined ? reason : undefined
}
