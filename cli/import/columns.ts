// Guesses what each header or key means, and files a record's values under those columns.
import { isDeepStrictEqual } from 'node:util'
import type { Rule } from '../../core/api/fields.js'
import { visibleJson } from '../../core/text/look-alikes.js'

export type Column = keyof typeof HEADERS

/** How far a row is believed: as another system's, the same with --with-access, or as our own. */
export type Trust = 'credentials' | 'access' | 'export'

export interface Cells extends Partial<Record<Column, unknown>> {
  /** A header, in quotes, that shows the passwords to be hashed. */
  saltHeader?: string
}

/** One record of a file, in any format: its cells, or why it has none. */
export type SourceRow = { line: number; cells: Cells } | { line: number; problem: string }

export interface Source {
  rows: Iterable<SourceRow>
  /** The headers that mean nothing here. It is complete once the rows have been read. */
  ignored: Set<string>
  /** How many lines above the header were taken for a title. */
  titleLines?: number
}

/** A fault in one row. Its message never holds a password or a hash. */
export class RowProblem extends Error {}

/** How many ignored headers a notice names. */
export const MAX_IGNORED = 20

const HEADERS = {
  user: ['user', 'username'],
  password: ['password', 'pass', 'passwd', 'pwd', 'passphrase'],
  hash: ['passwordhash', 'hash', 'hashedpassword', 'encryptedpassword', 'passworddigest'],
  active: ['active', 'isactive', 'enabled', 'isenabled', 'status', 'state'],
  banned: [
    'banned',
    'isbanned',
    'disabled',
    'isdisabled',
    'blocked',
    'blacklisted',
    'inactive',
    'locked',
    'suspended',
    'revoked',
    'deactivated',
    'deleted'
  ],
  createdAt: [
    'createdat',
    'created',
    'createdon',
    'creationtime',
    'creationdate',
    'datecreated',
    'createddate',
    'insertedat'
  ],
  agentId: ['agentid'],
  previousHash: ['previouspasswordhash'],
  previousUntil: ['previousuntil'],
  group: ['group', 'groupname'],
  scopes: ['scopes', 'scope'],
  joinedWith: ['joinedwith'],
  earlierKeys: ['earlierkeys'],
  banAt: ['banat'],
  banBy: ['banby'],
  banReason: ['banreason'],
  banBatch: ['banbatch']
}

/** Another system's file must not grant anything by surprise. */
const TRUST_NEEDED: Partial<Record<Column, Trust>> = {
  group: 'access',
  scopes: 'access',
  joinedWith: 'export',
  earlierKeys: 'export',
  banAt: 'export',
  banBy: 'export',
  banReason: 'export',
  banBatch: 'export'
}

/**
 * These name the user only where nothing better does: beside "User Name", "Name" is something else.
 */
const LESSER_USER_HEADERS = ['login', 'name', 'userid', 'agentname', 'clientid']

/**
 * Other remarks stay part of a header, which then means nothing: "Status (1=banned)" is not
 * "Status".
 */
const HARMLESS_REMARK =
  /\((optional|required|utc|text|plain|clear|bcrypt|argon2\w*|y(es)?\/no?|true\/false)\)/

const MAY_TELL_OF_A_BAN =
  /^\W*(is.?)?(status|(in)?active|enabled|disabled|banned|blocked|locked|suspended|revoked|deactivated|deleted)/i

const TELLS_OF_HASHING =
  /^(password|pass|pwd|secret|hash)?[ _-]?(salt|algo(rithm)?|iterations)$|^hash.?(type|method)$/i
const EMAIL = /^(user)?[ _-]?e?-?mail[ _-]?(address)?$/i

const NEITHER_LETTER_NOR_DIGIT = /[^\p{L}\p{N}]/gu
const MAX_QUOTED_LENGTH = 40

const COLUMN_BY_HEADER = new Map(
  Object.entries(HEADERS).flatMap(([column, headers]) =>
    headers.map((header) => [header, column as Column])
  )
)

export function columnsOf(headers: string[], trust: Trust): Array<Column | undefined> {
  const names = headers.map(normalizeName)
  const columns = names
    .map((name) => COLUMN_BY_HEADER.get(name))
    .map((column) => (column && isBelieved(column, trust) ? column : undefined))
  const secret = secretOfClient(names, columns)
  if (secret !== undefined) {
    const hasId = names.includes('clientid')
    for (const [index, name] of names.entries()) {
      if (name === secret) columns[index] = 'password'
      // A client logs in by its id. Any other name is its label, or its owner.
      if (hasId && columns[index] === 'user') columns[index] = undefined
      if (name === 'clientid') columns[index] = 'user'
    }
  }
  const lesser = columns.includes('user')
    ? undefined
    : LESSER_USER_HEADERS.find((header) => names.includes(header))
  return columns.map((column, index) => (names[index] === lesser ? 'user' : column))
}

function isBelieved(column: Column, trust: Trust): boolean {
  const needed = TRUST_NEEDED[column]
  return needed === undefined || needed === trust || trust === 'export'
}

/** Undefined for a header that counts always, or never. */
export function trustNeededBy(header: string): Trust | undefined {
  const column = COLUMN_BY_HEADER.get(normalizeName(header))
  return column && TRUST_NEEDED[column]
}

function normalizeName(header: string): string {
  return header.toLowerCase().replace(HARMLESS_REMARK, '').replace(NEITHER_LETTER_NOR_DIGIT, '')
}

/** The header of an OAuth client's secret. Beside a password, a secret is something else. */
function secretOfClient(names: string[], columns: Array<Column | undefined>): string | undefined {
  if (columns.includes('password') || columns.includes('hash')) return undefined
  if (names.includes('clientsecret')) return 'clientsecret'
  return names.includes('clientid') && names.includes('secret') ? 'secret' : undefined
}

export function namesUserAndPassword(columns: Array<Column | undefined>): boolean {
  return columns.includes('user') && (columns.includes('password') || columns.includes('hash'))
}

/**
 * An empty cell is absent. Two headers may mean the same, as in the reply of POST /user, if their
 * cells agree.
 */
export function rowOf(
  line: number,
  headers: string[],
  columns: Array<Column | undefined>,
  values: unknown[]
): SourceRow {
  const email = columns.includes('user') ? undefined : headers.find((header) => EMAIL.test(header))
  if (email !== undefined) {
    return { line, problem: `there is no user name: to use ${quoted(email)}, rename it to "user"` }
  }
  const cells: Cells = {}
  const tellsOfBans = columns.includes('active') || columns.includes('banned')
  for (const [index, column] of columns.entries()) {
    const header = headers[index] ?? ''
    if (column === undefined && TELLS_OF_HASHING.test(header)) cells.saltHeader = quoted(header)
    const value = values[index]
    if (value === undefined || value === null || value === '') continue
    if (column === undefined) {
      if (tellsOfBans || !MAY_TELL_OF_A_BAN.test(header)) continue
      const advice = 'make it "active", with true or false, or remove it'
      return { line, problem: `${quoted(header)} may say that this user is banned: ${advice}` }
    }
    if (typeof value === 'object' && column !== 'scopes' && column !== 'earlierKeys') {
      return { line, problem: `${quoted(header)} holds a list or an object: give a single value` }
    }
    if (column in cells && !isDeepStrictEqual(cells[column], value)) {
      const both = `${quoted(headers[columns.indexOf(column)])} and ${quoted(header)}`
      return { line, problem: `${both} mean the same and differ: remove one` }
    }
    cells[column] = value
  }
  return { line, cells }
}

export function quoted(header = ''): string {
  return visibleJson(header.slice(0, MAX_QUOTED_LENGTH))
}

export function checkedText(field: string, value: unknown, rule: Rule, normalise = false): string {
  if (typeof value !== 'string') throw new RowProblem(`${field} is not a string: put it in quotes`)
  const result = normalise ? value.normalize() : value
  const problem = rule(result)
  if (problem !== undefined) throw new RowProblem(`${field} ${problem}`)
  return result
}
