// Checks the values of the filters that filter-table.ts lists.
import {
  checkBoolean,
  checkNormalText,
  checkText,
  invalidField,
  isAbsent,
  nameProblem,
  plainTextProblem,
  TEN_YEARS_IN_SECONDS
} from '../api/fields.js'
import { snakeCase } from '../api/spelling.js'
import { onlyFields } from '../api/unknown-fields.js'
import { isoTime } from '../clock.js'
import { isKeyId } from '../joining/key-format.js'
import { secondsIn } from '../options/kinds.js'
import { HASH_LENGTH, isVersion, MAX_CAS } from './agent-headers.js'
import { batchProblem } from './bans.js'
import { type FilterName, LIST_FILTERS, WHERE_FILTERS } from './filter-table.js'
import { groupProblem, scopeProblem } from './groups-and-scopes.js'
import { SEEN_BUCKETS, type SeenBucket } from './seen-buckets.js'

/** Routes name their fields in snake_case, and methods in camelCase. */
export type Spelling = 'snake' | 'camel'
import { trustNameIn } from './trust-names.js'

const RFC_3339 = /^(\d{4}-\d\d-\d\d)[Tt ]\d\d:\d\d:\d\d(?:\.(\d+))?(?:[Zz]|[+-]\d\d:\d\d)$/
const PLAIN_DATE = /^\d{4}-\d\d-\d\d$/
const OUR_CREATED_AT = /^[\d-]{10}T[\d:]{8}\.\d{6}$/
/** A URL's query reads a plus as a space. */
const LOST_PLUS = / (?=\d\d:\d\d$)/
/** A last seen time may be ten minutes behind, so a short span would pick live machines. */
const MIN_UNSEEN_SECONDS = 3600
const MAX_NAMES = 10_000
const FINGERPRINT = /^(?:[0-9a-f]{16}|[0-9a-f]{64})$/

const CHECKS = {
  active: checkBoolean,
  prefix: (field: string, value: unknown) => checkNormalText(field, value, plainTextProblem),
  search: (field: string, value: unknown) => checkNormalText(field, value, searchProblem),
  group: (field: string, value: unknown) => checkNormalText(field, value, groupProblem),
  scope: (field: string, value: unknown) => checkText(field, value, scopeProblem),
  joinedWith: (field: string, value: unknown) => checkText(field, value, keyIdProblem),
  bannedIn: (field: string, value: unknown) => checkText(field, value, batchProblem),
  createdAfter: checkCreationTime,
  unseenFor: checkUnseenSince,
  oldPasswordInUse: checkBoolean,
  refused: checkBoolean,
  seen: checkBuckets,
  address: (field: string, value: unknown) => checkText(field, value, plainTextProblem),
  endedTokenInUse: checkBoolean,
  agentVersion: checkAgentVersion,
  cloned: checkBoolean,
  withoutCa: checkFingerprints,
  users: checkNames
} satisfies Record<FilterName | 'users', (field: string, value: unknown) => unknown>

type Name = keyof typeof CHECKS

/** A checked filter. `unseenFor` has become a time, and picks the users not seen since then. */
export type Filter = { [Each in Name]?: ReturnType<(typeof CHECKS)[Each]> }

const WHERE_FIELDS: Name[] = [...WHERE_FILTERS, 'users']

function spell(name: string, spelling: Spelling): string {
  return spelling === 'camel' ? name : snakeCase(name)
}

/** For a list, where an absent value is no filter. */
export function checkListFilter(query: Record<string, unknown>, spelling: Spelling): Filter {
  const given = LIST_FILTERS.filter((name) => !isAbsent(query[spell(name, spelling)]))
  return checkEach(given, query, spelling)
}

/** For a change, where a mistake must never widen the selection. */
export function checkWhere(where: unknown, spelling: Spelling): Filter {
  const known = [...WHERE_FIELDS.map((name) => spell(name, spelling)), 'all']
  const fields = onlyFields('where', where, known)
  const keys = Object.keys(fields)
  if (keys.length === 0) throw invalidField('where', 'needs a filter. Everyone is {"all": true}')
  if (keys.includes('all')) {
    if (fields.all === true && keys.length === 1) return {}
    throw invalidField('all', 'must be true, and stand alone in where')
  }
  const empty = keys.find((key) => isAbsent(fields[key]) || fields[key] === '')
  if (empty !== undefined) throw invalidField(empty, 'must not be null or empty in where')
  const given = WHERE_FIELDS.filter((name) => keys.includes(spell(name, spelling)))
  return checkEach(given, fields, spelling)
}

function checkEach(names: Name[], fields: Record<string, unknown>, spelling: Spelling): Filter {
  return Object.fromEntries(
    names.map((name) => {
      const field = spell(name, spelling)
      return [name, CHECKS[name](field, fields[field])]
    })
  )
}

function searchProblem(text: string): string | undefined {
  return text.length > 100
    ? 'must have at most 100 characters, as a name does'
    : plainTextProblem(text)
}

function keyIdProblem(id: string): string | undefined {
  if (isKeyId(id) || trustNameIn(id)) return undefined
  return "must be a join key's id, which has 16 hex digits, or trust:NAME"
}

/** Any other time with no zone stays without one, as it may be meant as local. */
function withZone(text: string): string {
  if (PLAIN_DATE.test(text)) return `${text}T00:00:00Z`
  return OUR_CREATED_AT.test(text) ? `${text}Z` : text.replace(LOST_PLUS, '+')
}

/** Gives the form in which a creation time is stored: UTC, six decimals, and no zone letter. */
function checkCreationTime(field: string, value: unknown): string {
  const text = value instanceof Date ? value.toJSON() : value
  const [whole, day, fraction = ''] =
    (typeof text === 'string' && RFC_3339.exec(withZone(text))) || []
  const time = Date.parse(whole ?? '')
  // Date.parse takes 30 February for a day in March.
  const isRealDay = time >= 0 && isoTime(Date.parse(day ?? '')).startsWith(day ?? '')
  if (!isRealDay || isoTime(time).startsWith('+')) {
    throw invalidField(
      field,
      'must be a date, or an RFC 3339 time with a zone, such as 2026-01-31T00:00:00Z'
    )
  }
  return isoTime(time).slice(0, 20) + fraction.padEnd(6, '0').slice(0, 6)
}

function checkUnseenSince(field: string, value: unknown): string {
  const seconds = secondsIn(value)
  if (seconds >= MIN_UNSEEN_SECONDS && seconds <= TEN_YEARS_IN_SECONDS) {
    return isoTime(Date.now() - seconds * 1000)
  }
  const forms = 'a number and one of the units s, m, h, d or w, such as 1h or 7d'
  throw invalidField(field, `must be a duration from an hour to ten years: ${forms}`)
}

function checkBuckets(field: string, value: unknown): SeenBucket[] {
  const given = typeof value === 'string' ? value.split(',') : value
  const isValid = Array.isArray(given) && given.every((name) => SEEN_BUCKETS.includes(name))
  if (isValid && given.length > 0) return SEEN_BUCKETS.filter((name) => given.includes(name))
  throw invalidField(field, `must list one or more of: ${SEEN_BUCKETS.join(', ')}`)
}

/** The version `none` stands for null. */
function checkAgentVersion(field: string, value: unknown): { version: string; matches: boolean } {
  const version = typeof value === 'string' ? value.replace(/^not:/, '') : ''
  if (version === 'none' || isVersion(version)) return { version, matches: version === value }
  throw invalidField(field, 'must be a version such as 0.4.0, or none, or one of these after not:')
}

/** Also takes the capitals and colons that openssl prints. */
function checkFingerprints(field: string, value: unknown): string[] {
  const given =
    typeof value === 'string' ? value.toLowerCase().replaceAll(':', '').split(',') : ['']
  if (given.length <= MAX_CAS && given.every((each) => FINGERPRINT.test(each))) {
    return given.map((each) => each.slice(0, HASH_LENGTH))
  }
  throw invalidField(
    field,
    `must be a certificate's SHA-256 in hex or its first ${HASH_LENGTH} digits, ` +
      `or up to ${MAX_CAS} of them with commas`
  )
}

function checkNames(field: string, value: unknown): string[] {
  if (!Array.isArray(value) || value.length === 0 || value.length > MAX_NAMES) {
    throw invalidField(field, `must be an array of 1 to ${MAX_NAMES} names`)
  }
  return Array.from(value, (name) => checkNormalText(`A name in ${field}`, name, listedProblem))
}

/** It does not repeat the name, as what follows a colon may be a password. */
function listedProblem(name: string): string | undefined {
  if (!/\/.*:/.test(name.slice(0, 100))) return nameProblem(name)
  return "must not contain a colon. A trust's user has a tilde for each, as in ci/job~a"
}

/** Null is refused, because it may come from a variable that was meant to be true. */
export function checkDryRun(value: unknown, spelling: Spelling): boolean {
  return value !== undefined && checkBoolean(spell('dryRun', spelling), value)
}
