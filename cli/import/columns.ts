export type Column = 'user' | 'password' | 'hash' | 'active' | 'banned' | 'createdAt' | 'agentId' | 'previousHash' | 'previousUntil'

/** One record of a file, in any format: its cells, or why it has none. */
export type SourceRow = { line: number, cells: Partial<Record<Column, unknown>> } | { line: number, problem: string }

export interface Source {
  rows: Iterable<SourceRow>
  /** The headers that mean nothing here. It is complete once the rows have been read. */
  ignored: Set<string>
  /** How many lines above the header were taken for a title. */
  titleLines?: number
}

/** A fault in one row. Its message never holds a password or a hash. */
export class RowProblem extends Error {}

const HEADERS: Record<Column, string[]> = {
  user: ['user', 'username'],
  password: ['password', 'pass', 'passwd', 'pwd', 'passphrase'],
  hash: ['passwordhash', 'hash', 'hashedpassword', 'encryptedpassword', 'passworddigest'],
  active: ['active', 'isactive', 'enabled', 'isenabled', 'status', 'state'],
  banned: ['banned', 'isbanned', 'disabled', 'isdisabled', 'blocked', 'blacklisted', 'inactive', 'locked', 'suspended', 'revoked', 'deactivated', 'deleted'],
  createdAt: ['createdat', 'created', 'createdon', 'creationtime', 'creationdate', 'datecreated', 'createddate', 'insertedat'],
  agentId: ['agentid'],
  previousHash: ['previouspasswordhash'],
  previousUntil: ['previousuntil']
}

/** These name the user only where nothing better does: beside "User Name", "Name" is something else. */
const LESSER_USER_HEADERS = ['login', 'name', 'userid', 'agentname', 'clientid']

/** Other remarks stay part of a header, which then means nothing: "Status (1=banned)" is not "Status". */
const HARMLESS_REMARK = /\((optional|required|utc|text|plain|clear|bcrypt|argon2\w*|y(es)?\/no?|true\/false)\)/

const MAY_TELL_OF_A_BAN = /^\W*(is.?)?(status|(in)?active|enabled|disabled|banned|blocked|locked|suspended|revoked|deactivated|deleted)/i

const COLUMN_BY_HEADER = new Map(Object.entries(HEADERS).flatMap(([column, headers]) => headers.map((header) => [header, column as Column])))

export function columnsOf (headers: string[]): Array<Column | undefined> {
  const gists = headers.map((header) => header.toLowerCase().replace(HARMLESS_REMARK, '').replace(/[^\p{L}\p{N}]/gu, ''))
  const columns = gists.map((gist) => COLUMN_BY_HEADER.get(gist))
  const lesser = columns.includes('user') ? undefined : LESSER_USER_HEADERS.find((header) => gists.includes(header))
  return columns.map((column, index) => gists[index] === lesser ? 'user' : column)
}

export function namesUserAndPassword (columns: Array<Column | undefined>): boolean {
  return columns.includes('user') && (columns.includes('password') || columns.includes('hash'))
}

/** An empty cell is absent. Two headers may mean the same, as in the reply of POST /user, if their cells agree. */
export function rowOf (line: number, headers: string[], columns: Array<Column | undefined>, values: unknown[]): SourceRow {
  const cells: Partial<Record<Column, unknown>> = {}
  for (const [index, column] of columns.entries()) {
    const value = values[index]
    if (value === undefined || value === null || value === '') continue
    if (column === undefined) {
      if (!MAY_TELL_OF_A_BAN.test(headers[index] ?? '') || columns.includes('active') || columns.includes('banned')) continue
      return { line, problem: `${JSON.stringify(headers[index])} may say that this user is banned: make it "active", with true or false, or remove it` }
    }
    if (column in cells && cells[column] !== value) {
      return { line, problem: `"${headers[columns.indexOf(column)]}" and "${headers[index]}" mean the same and differ: remove one` }
    }
    cells[column] = value
  }
  return { line, cells }
}
