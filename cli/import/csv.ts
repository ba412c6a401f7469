import { type Options, parse } from 'csv-parse/sync'
import { unquote } from '../../server/text-file.js'
import {
  type Column,
  columnsOf,
  namesUserAndPassword,
  quoted,
  rowOf,
  type Source,
  type SourceRow,
  type Trust
} from './columns.js'
import { LENIENT, recordsOf } from './csv-records.js'
import { checkLength, linesOf } from './lines.js'
import { meansActive } from './row.js'

interface Header {
  /** How many lines are above it. */
  offset: number
  delimiter: string
  names: string[]
  columns: Array<Column | undefined>
  /** Written as "user, password", so that the spaces around every cell are layout. */
  padded: boolean
  trust: Trust
}

const DELIMITERS = [',', ';', '\t', '|', ':']
const MAX_LINES_ABOVE_HEADER = 50
const HAS_WORDS = /[\p{L}\p{N}]/u
const HOLDS_HASH = /\$(2[aby]|argon2\w*)\$/
const MAY_BE_HEADER = /pass|hash|pwd|secret/i
/** ="007" is how a file keeps a spreadsheet from dropping the zeros. */
const TEXT_FORMULA = /^="(.*)"$/
const BLANK_OR_RULER = /^[-=:]*$/
const SPREADSHEET_DAMAGE = /^(\d[.,]\d+E\+\d+|#(NAME\?|REF!|VALUE!|N\/A)|#{3,})$/

/** Undefined where no line near the top names a user column and a password column. */
export function readCsv(text: string, trust: Trust): Source | undefined {
  const top = topOf(text)
  const header = findHeader(top, trust)
  if (header === undefined) return undefined
  const above = top.slice(0, header.offset)
  return {
    rows: checkedRows(text, header, above),
    titleLines: above.filter((line) => HAS_WORDS.test(line) && !line.startsWith('sep=')).length,
    ignored: new Set(
      header.names.filter((name, index) => name !== '' && header.columns[index] === undefined)
    )
  }
}

function topOf(file: string): string[] {
  const top: string[] = []
  for (const { line, text } of linesOf(file)) {
    checkLength({ line, text })
    if (top.push(text) > MAX_LINES_ABOVE_HEADER) break
  }
  return top
}

function findHeader(lines: string[], trust: Trust): Header | undefined {
  for (const [offset, line] of lines.entries()) {
    for (const delimiter of DELIMITERS) {
      // That is a comment in an htpasswd file.
      if (delimiter === ':' && line.startsWith('#')) continue
      const names = cellsOf(line, { ...LENIENT, delimiter, trim: true })
      const columns = columnsOf(names, trust)
      if (!namesUserAndPassword(columns)) continue
      const padded = line.trim().includes(delimiter + ' ')
      return { offset, delimiter, names, columns, padded, trust }
    }
  }
  return undefined
}

function cellsOf(line: string, options: Options): string[] {
  try {
    return parse(line, options)[0] ?? []
  } catch {
    return []
  }
}

function* checkedRows(text: string, header: Header, above: string[]): Generator<SourceRow> {
  // Above the header there may be a title, but users there would be lost without a word.
  for (const [index, line] of above.entries()) {
    if (!HOLDS_HASH.test(line)) continue
    yield { line: index + 1, problem: 'this row stands above the header' }
  }
  const active = header.names[header.columns.indexOf('active')]
  let unclear: boolean | undefined
  for (const row of rowsOf(text, header)) {
    const isBlank = active !== undefined && 'cells' in row && row.cells.active === undefined
    if (isBlank && (unclear ??= blanksAreUnclear(rowsOf(text, header)))) {
      const warning = 'is empty, and no row says no, so this user may be meant as banned'
      yield { line: row.line, problem: `${quoted(active)} ${warning}: write yes or no` }
    } else {
      yield row
    }
  }
}

function* rowsOf(text: string, header: Header): Generator<SourceRow> {
  const { offset, delimiter, padded } = header
  for (const found of recordsOf(text, offset + 2, { delimiter, trim: padded })) {
    const row = 'problem' in found ? found : readRecord(found.line, found.record, found.raw, header)
    if (row !== undefined) yield row
  }
}

function readRecord(
  line: number,
  record: string[],
  raw: string,
  header: Header
): SourceRow | undefined {
  const { names, columns, trust } = header
  const cells = record.map((cell) => cell.trim().replace(TEXT_FORMULA, '$1'))
  const isComment = raw.startsWith('#') && cells.slice(1).every((cell) => cell === '')
  const isHeader = MAY_BE_HEADER.test(raw) && columnsOf(cells, trust).join() === columns.join()
  const isFiller = cells.every((cell) => BLANK_OR_RULER.test(cell))
  if (isComment || isHeader || isFiller) return undefined

  const problem = cellProblem(cells, names, columns) ?? shapeProblem(record, raw, header)
  if (problem !== undefined) return { line, problem }

  const at = columns.indexOf('password')
  const typed = record[at] ?? ''
  if (cells[at] && typed !== typed.trim()) {
    const inQuotes = `"${typed.replaceAll('"', '""')}"`
    if (!raw.includes(inQuotes)) {
      const advice = 'remove it, or put it inside quotes'
      return { line, problem: `the password begins or ends with a space: ${advice}` }
    }
    cells[at] = typed
  }
  return rowOf(line, names, columns, cells)
}

function cellProblem(
  cells: string[],
  names: string[],
  columns: Header['columns']
): string | undefined {
  const damaged = cells.findIndex(
    (cell, index) => columns[index] !== undefined && SPREADSHEET_DAMAGE.test(cell)
  )
  if (damaged !== -1) {
    const advice = 'format that column as text, and enter it again'
    return `a spreadsheet has damaged ${quoted(names[damaged])}: ${advice}`
  }
  const name = cells[columns.indexOf('user')] ?? ''
  if (unquote(name) === name) return undefined
  const advice = 'use plain double quotes, with no space before them'
  return `the user name is in quotes that CSV does not know: ${advice}`
}

function shapeProblem(
  record: string[],
  raw: string,
  { names, columns, delimiter, padded }: Header
): string | undefined {
  if (raw.startsWith('#')) {
    return 'this may be a row that was commented out: remove it, or put its first cell in quotes'
  }
  if (record.slice(names.length).some((cell) => cell.trim() !== '')) {
    const advice = 'put quotes around a value that holds the separator, as an Argon2 hash does'
    return `there are more cells than headers: ${advice}`
  }
  const missing = columns.slice(record.length)
  const mayLackBan = missing.includes('active') || missing.includes('banned')
  if (!raw.endsWith('\n') && record.length > 1 && mayLackBan) {
    return 'the last row has fewer cells than headers: the file may be cut off'
  }
  // Read leniently, one stray quote swallows the rows up to the next.
  const isSuspect = record.some((cell) => cell.includes('\n') || cell.startsWith('"'))
  if (isSuspect && cellsOf(raw, { delimiter, trim: padded }).length === 0) {
    return 'a quote here is misplaced: close each one, and double a quote that is part of a value'
  }
  return undefined
}

/** In a column of nothing but "yes" and blanks, a blank may mean "no" as well as "the default". */
function blanksAreUnclear(rows: Iterable<SourceRow>): boolean {
  let sawYes = false
  for (const row of rows) {
    if (!('cells' in row) || row.cells.active === undefined) continue
    if (!meansActive(row.cells.active)) return false
    sawYes = true
  }
  return sawYes
}
