// From a file's text to checked users. json.ts, csv.ts or htpasswd.ts cuts it into rows first.
import { quotedName } from '../../core/users/names.js'
import { Failure } from '../../server/failure.js'
import {
  MAX_IGNORED,
  quoted,
  RowProblem,
  type Source,
  type Trust,
  trustNeededBy
} from './columns.js'
import { readCsv } from './csv.js'
import { readHtpasswd } from './htpasswd.js'
import { readJson } from './json.js'
import { MAX_PROBLEMS, MAX_USERS, tooManyUsers } from './limits.js'
import { type Newcomer, readName, readNewcomer } from './row.js'
import { warningsOf } from './warnings.js'

/** An Ansible inventory lists machines, so people try to import it. */
const INVENTORY_SIGNS = [
  /^\[[a-z_][\w.-]*(:vars|:children)?\][ \t]*\r?$/im,
  /[ \t]ansible_\w+(=|: )/,
  /^[ \t]+(hosts|children):[ \t]*\r?$/m,
  /"hostvars"\s*:/
]

export interface Problem {
  line: number
  problem: string
}

export interface Reading {
  newcomers: Newcomer[]
  /** Reading stops when there are more than MAX_PROBLEMS. */
  problems: Problem[]
  /** What was assumed or left out, for the user to check. */
  notices: string[]
}

const UNKNOWN_FORMAT =
  'the file is not JSON, JSON Lines or htpasswd, and as CSV it lacks a ' +
  'header that names both a "user" column and a "password" or "password_hash" column: add one, ' +
  'or rename a column, such as "email" to "user". Machines that have no passwords yet ' +
  'need a join key instead: see fleet-auth key create --help'

/** Tells the format from the text itself, and checks every row. */
export function readUsers(
  text: string,
  { clearPasswords = false, withAccess = false } = {}
): Reading {
  let reading: Reading
  try {
    reading = readRows(text, clearPasswords, withAccess)
  } catch (error) {
    if (error instanceof Failure) refuseInventory(text)
    throw error
  }
  if (reading.newcomers.length === 0) refuseInventory(text)
  return reading
}

function readRows(text: string, clearPasswords: boolean, withAccess: boolean): Reading {
  const trust = withAccess ? 'access' : 'credentials'
  const source = readJson(text, trust) ?? readCsv(text, trust) ?? readHtpasswd(text, clearPasswords)
  if (source === undefined) throw new Failure(UNKNOWN_FORMAT)

  const newcomers: Newcomer[] = []
  const problems: Problem[] = []
  const lineOfName = new Map<string, number>()
  for (const row of source.rows) {
    try {
      if ('problem' in row) throw new RowProblem(row.problem)
      const name = readName(row.cells)
      const first = lineOfName.get(name)
      if (first !== undefined) {
        throw new RowProblem(`the user ${quotedName(name)} is a duplicate of line ${first}`)
      }
      lineOfName.set(name, row.line)
      newcomers.push(readNewcomer(row.line, name, row.cells, clearPasswords))
    } catch (error) {
      if (!(error instanceof RowProblem)) throw error
      problems.push({ line: row.line, problem: error.message })
    }
    if (newcomers.length > MAX_USERS) throw tooManyUsers()
    if (problems.length > MAX_PROBLEMS) break
  }
  const notices = [
    ...noticesOf(source, newcomers),
    ...warningsOf(newcomers, clearPasswords, withAccess)
  ]
  return { newcomers, problems, notices }
}

function noticesOf({ ignored, titleLines = 0 }: Source, newcomers: Newcomer[]): string[] {
  const clear = newcomers.filter(({ password }) => password !== undefined).length
  const ignoring = (needed: Trust | undefined, reason: string): string | false => {
    const names = [...ignored].filter((header) => trustNeededBy(header) === needed)
    const named = names.slice(0, MAX_IGNORED).map(quoted).join(', ')
    return names.length > 0 && `Ignoring ${named}, ${reason}.`
  }
  return [
    titleLines > 0 && `Lines above the header, taken for a title: ${titleLines}.`,
    ignoring(undefined, 'which fleet-auth does not store'),
    ignoring('access', 'which would grant access: give --with-access to import groups and scopes'),
    ignoring('export', "which counts only in fleet-auth's own export"),
    clear > 0 && `Rows with a clear password: ${clear}.`
  ].filter((notice) => notice !== false)
}

/** For a file that gave no user. */
function refuseInventory(text: string): void {
  if (!INVENTORY_SIGNS.some((sign) => sign.test(text))) return
  throw new Failure(
    'this looks like an Ansible inventory, which has no passwords for fleet-auth. ' +
      'Let its machines join with a join key instead: see fleet-auth key create --help'
  )
}
