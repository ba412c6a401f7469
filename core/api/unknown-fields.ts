// What becomes of a field that a route or method does not know. As a rule it is refused. The routes
// that POA's clients call must ignore it instead, unless the sender clearly meant something by it.
import { FleetAuthError } from '../errors.js'
import { isWithinOneTypo } from '../text/typos.js'
import { invalidField, isAbsent, isRecord } from './fields.js'

const LOOKS_LIKE_A_FIELD = /^[a-z][a-z_-]{0,23}$/i
const SEPARATORS = /[-_. [\]]/g
const SAYS_NO = /^(false|no|off|0)$/i

/** Other words for a field, by its normalised name. */
const OTHER_WORDS = new Map([
  ['user', ['username']],
  ['username', ['user']],
  ['active', ['isactive', 'enabled', 'disabled', 'banned']],
  ['group', ['groupname']],
  ['password', ['newpassword', 'passwordhash', 'newpasswordhash']],
  ['dryrun', ['dry', 'isdryrun', 'validateonly', 'checkmode', 'whatif', 'simulate', 'noop']]
])

/**
 * The error repeats a key only if it looks like a field, as in a mangled body it may be a password.
 */
export function unknownField(key: string, known: readonly string[]): FleetAuthError {
  const which = LOOKS_LIKE_A_FIELD.test(key) ? `The field "${key}"` : 'A field'
  const fix =
    known.length > 0 ? `The fields here are: ${known.join(', ')}.` : 'There are no fields here.'
  return new FleetAuthError('unknown_field', `${which} is not known. ${fix}`)
}

/** A misspelt field is refused in a method as it is over HTTP: not every host checks types. */
export function onlyFields(
  name: string,
  fields: unknown,
  known: readonly string[]
): Record<string, unknown> {
  if (isAbsent(fields)) return {}
  if (!isRecord(fields)) throw invalidField(name, 'must be an object')
  const unknown = Object.keys(fields).find((key) => !known.includes(key))
  if (unknown !== undefined) throw unknownField(unknown, known)
  return fields
}

function normalizeName(key: string): string {
  return key.toLowerCase().replace(SEPARATORS, '')
}

/** True for the field in any letter case or separators, one typo away, or by another word. */
export function isMeantAs(key: string, field: string): boolean {
  const [typed, wanted] = [normalizeName(key), normalizeName(field)]
  return isWithinOneTypo(typed, wanted) || (OTHER_WORDS.get(wanted) ?? []).includes(typed)
}

/** Ignoring "username" would create a user with a random name and report success. */
export function refuseNearMisses(body: Record<string, unknown>, known: readonly string[]): void {
  for (const [key, value] of Object.entries(body)) {
    if (known.includes(key) || isAbsent(value)) continue
    const meant = known.find((field) => isMeantAs(key, field))
    // Clients send a field under two spellings, as our replies do. The right one decides.
    if (meant === undefined || !isAbsent(body[meant])) continue
    throw new FleetAuthError(
      'unknown_field',
      `The field ${JSON.stringify(key.slice(0, 40))} is not known here. Spell it "${meant}".`
    )
  }
}

/** An update cannot set a password, and must not seem to. But nothing may hold up a ban. */
export function hasMisplacedPassword(fields: unknown): boolean {
  if (!isRecord(fields) || fields.active === false) return false
  return Object.entries(fields).some(
    ([key, value]) => isMeantAs(key, 'password') && !isAbsent(value)
  )
}

/** Any value but a plain no asks for one, because `?dry_run` has no value at all. */
export function asksForDryRun([key, value]: [string | undefined, unknown]): boolean {
  if (isMeantAs(key ?? '', 'dry_run')) return typeof value === 'object' || !SAYS_NO.test(`${value}`)
  return isRecord(value) && Object.entries(value).some(asksForDryRun)
}
