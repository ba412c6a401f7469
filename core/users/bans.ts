// A ban's reason, and the batch that names one call's changes.
import { plainTextProblem, type Rule } from '../api/fields.js'

const MAX_REASON_LENGTH = 200
const BATCH = /^[\w-]{1,64}$/
const TAB_OR_LINE_END = /\r\n|[\t-\r\x85\u2028\u2029]/g

export const batchProblem: Rule = (batch) =>
  BATCH.test(batch) ? undefined : 'must be 1 to 64 letters, digits, hyphens or underscores'

export function onOneLine(text: string): string {
  return text.replace(TAB_OR_LINE_END, ' ').trim()
}

/** Nothing may hold up a ban, so a long reason is cut and an unusable one ignored. */
export function usableReason(given: unknown): string | undefined {
  if (typeof given !== 'string') return undefined
  const reason = [...onOneLine(given)].slice(0, MAX_REASON_LENGTH).join('')
  return reason !== '' && plainTextProblem(reason) === undefined ? reason : undefined
}
