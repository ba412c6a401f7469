// The rules for names, passwords and other values, which routes, methods and imports share.
import { FleetAuthError } from '../errors.js'

export const TEN_YEARS_IN_SECONDS = 10 * 366 * 24 * 3600

const CONTROL = /\p{Cc}/u
/** The console runs this too, in browsers that lack `isWellFormed`. */
const LONE_SURROGATE = /\p{Cs}/u
// eslint-disable-next-line no-control-regex
const NOT_IN_BASIC = /[\x00-\x1f\x7f\u2028\u2029]/

/** Says what is wrong with a text, as the end of a sentence that begins with the field's name. */
export type Rule = (text: string) => string | undefined

export const nameProblem: Rule = (name) => {
  if (name.length < 1 || name.length > 100) return 'must have 1 to 100 characters'
  if (name.includes(':')) return 'must not contain a colon, which Basic auth cannot carry in a name'
  if (name !== name.trim()) return 'must not begin or end with a space'
  if (name === '.' || name === '..') return 'must not be "." or "..", which no URL can name'
  return plainTextProblem(name)
}

export const passwordProblem: Rule = (password) => {
  const characters = [...password].length
  if (characters < 8 || characters > 1024) return 'must have 8 to 1,024 characters'
  if (NOT_IN_BASIC.test(password)) {
    return 'must not contain a control character or a line break, which Basic auth cannot carry'
  }
  return surrogateProblem(password)
}

export const agentIdProblem: Rule = (agentId) => {
  if (agentId === '' || (agentId.length > 256 && [...agentId].length > 256)) {
    return 'must have 1 to 256 characters'
  }
  return plainTextProblem(agentId)
}

export const plainTextProblem: Rule = (text) =>
  CONTROL.test(text) ? 'must not contain a control character' : surrogateProblem(text)

export const surrogateProblem: Rule = (text) =>
  LONE_SURROGATE.test(text) ? 'must not contain a lone surrogate' : undefined

export function invalidField(field: string, problem: string): FleetAuthError {
  return new FleetAuthError('invalid_field', `${field} ${problem}.`)
}

export function checkText(field: string, value: unknown, rule: Rule): string {
  const problem = typeof value === 'string' ? rule(value) : 'must be a string'
  if (problem !== undefined) throw invalidField(field, problem)
  return value as string
}

/** Names and passwords are checked, stored and compared in NFC. */
export function checkNormalText(field: string, value: unknown, rule: Rule): string {
  return checkText(field, typeof value === 'string' ? value.normalize() : value, rule)
}

export function checkBoolean(field: string, value: unknown): boolean {
  if (typeof value !== 'boolean') throw invalidField(field, 'must be true or false')
  return value
}

export function checkInteger(field: string, value: unknown, min: number, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max) {
    return value
  }
  throw invalidField(field, `must be a whole number from ${min} to ${max}`)
}

/** Returns undefined for an absent value, and otherwise what `check` returns. */
export function optional<Checked>(
  value: unknown,
  check: (value: unknown) => Checked
): Checked | undefined {
  return isAbsent(value) ? undefined : check(value)
}

export function isAbsent(value: unknown): value is null | undefined {
  return value === undefined || value === null
}

/** False for arrays, and for the Buffer that MessagePack's `bin` becomes. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]'
}
