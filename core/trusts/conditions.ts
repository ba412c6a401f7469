// What a trust asks of the claims in a platform's token.
import { checkText, invalidField, isRecord, plainTextProblem, type Rule } from '../api/fields.js'
import { quotedName } from '../users/names.js'

export type Claims = Record<string, unknown>

/** By a claim's name or a JSON Pointer: a text, or several of which one must match. */
export type Conditions = Record<string, string | string[]>

const MAX_CONDITIONS = 20
const MAX_VALUES = 100
const WILDCARD = /(?<=.[:/])\*$/

/** The steps of a JSON Pointer (RFC 6901). Any other text is the name of one claim. */
function pathOf(claim: string): string[] {
  if (!claim.startsWith('/')) return [claim]
  const steps = claim.slice(1).split('/')
  return steps.map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'))
}

export const claimNameProblem: Rule = (claim) => {
  if (claim.length < 1 || claim.length > 200) return 'must have 1 to 200 characters'
  if (/^\/.*~(?![01])/.test(claim)) return 'must write ~ as ~0, since it is a JSON Pointer'
  if (pathOf(claim).includes('__proto__')) return 'must not name __proto__'
  return plainTextProblem(claim)
}

const valueProblem: Rule = (value) => {
  if (value.length < 1 || value.length > 500) return 'must have 1 to 500 characters'
  if (!value.replace(WILDCARD, '').includes('*')) return plainTextProblem(value)
  return 'may have a star only at its end, after some text and a colon or a slash'
}

/** A number that JSON may have rounded has no text, as it could pass for its neighbour. */
export function textOf(value: unknown): string | undefined {
  if (typeof value === 'string') return value
  const isExact = typeof value === 'number' && Math.abs(value) <= Number.MAX_SAFE_INTEGER
  return isExact || typeof value === 'boolean' ? String(value) : undefined
}

function checkValues(claim: string, given: unknown): string | string[] {
  const field = `The condition on ${quotedName(claim)}`
  const items: unknown[] = Array.isArray(given) ? given : [given]
  if (items.length < 1 || items.length > MAX_VALUES) {
    throw invalidField(field, `must have 1 to ${MAX_VALUES} values`)
  }
  const texts = Array.from(items, (item) => checkText(field, textOf(item), valueProblem))
  const values = [...new Set(texts)].sort()
  return values.length === 1 ? values[0]! : values
}

/** The result is sorted, so that the same conditions always give the same JSON. */
export function checkConditions(given: unknown): Conditions {
  if (!isRecord(given)) throw invalidField('claims', 'must be an object of claims and their values')
  const claims = Object.keys(given).sort()
  if (claims.length > MAX_CONDITIONS) {
    throw invalidField('claims', `must have at most ${MAX_CONDITIONS} conditions`)
  }
  for (const claim of claims) checkText('A name in claims', claim, claimNameProblem)
  if (claims.every((claim) => ['iss', 'aud'].includes(pathOf(claim)[0]!))) {
    const reason = 'or every workload on the platform could log in'
    throw invalidField('claims', `must have a condition on a claim besides iss and aud, ${reason}`)
  }
  return Object.fromEntries(claims.map((claim) => [claim, checkValues(claim, given[claim])]))
}

/** Only what the token itself holds counts, and not the `length` of a list or the like. */
export function claimAt(claims: Claims, claim: string): unknown {
  let value: unknown = claims
  for (const step of pathOf(claim)) {
    if (typeof value !== 'object' || value === null) return undefined
    if (!Object.prototype.propertyIsEnumerable.call(value, step)) return undefined
    value = (value as Claims)[step]
  }
  return value
}

function matches(wanted: string | string[], found: unknown): boolean {
  if (typeof wanted !== 'string') return wanted.some((one) => matches(one, found))
  return (Array.isArray(found) ? found : [found]).some((item) =>
    wanted.endsWith('*') ? textOf(item)?.startsWith(wanted.slice(0, -1)) : textOf(item) === wanted
  )
}

/** The first claim whose condition does not hold. */
export function failedCondition(conditions: Conditions, claims: Claims): string | undefined {
  return Object.keys(conditions).find((name) => !matches(conditions[name]!, claimAt(claims, name)))
}
