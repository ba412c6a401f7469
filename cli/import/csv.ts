import { parse } from 'csv-parse/sync'
import { type Column, columnsOf, namesUserAndPassword, rowOf, type Source, type SourceRow } from './columns.js'

interface Header {
  /** How many lines stand above it. */
  offset: number
  delimiter: string
  names: string[]
  columns: Array<Column | undefined>
  /** Written as "user, password", so that the spaces around every cell are layout. */
  padded: boolean
}

const DELIMITERS = [',', ';', '\t', '|']
const MAX_LINES_ABOVE_HEADER = 50
const LENIENT = { relax_quotes: true, relax_column_count: true, record_delimiter: '\n' }

/** Undefined where no line near the top names a user column and a password column. */
export function readCsv (text: string): Source | undefined {
  const top = text.split('\n', MAX_LINES_ABOVE_HEADER + 1)
  const header = findHeader(top)
  if (header === undefined) return undefined
  const body = text.slice(top.slice(0, header.offset + 1).join('\n').length + 1)
  const rows = rowsOf(body, header)
  // Above the header there may be a title, but users there would be lost without a word.
  const above = top.slice(0, header.offset).flatMap((line, index) => /\$(2[aby]|argon2\w*)\$/.test(line) ? [{ line: index + 1, problem: 'this row stands above the header' }] : [])
  return {
    rows: [...above, ...refuseUnclearBlanks(rows, header)],
    ignored: new Set(header.names.filter((name, index) => name !== '' && header.columns[index] === undefined))
  }
}

function findHeader (lines: string[]): Header | undefined {
  for (const [offset, line] of lines.entries()) {
    for (const delimiter of DELIMITERS) {
      const cells = line.split(delimiter)
      const names = cellsOf(line, delimiter)
      const columns = columnsOf(names)
      if (namesUserAndPassword(columns)) return { offset, delimiter, names, columns, padded: cells.some((cell) => cell !== cell.trim()) }
    }
  }
  return undefined
}

function cellsOf (line: string, delimiter: string): string[] {
  try {
    return parse(line, { ...LENIENT, delimiter, trim: true })[0] ?? []
  } catch {
    return []
  }
}

function rowsOf (body: string, header: Header): SourceRow[] {
  const rows: SourceRow[] = []
  let line = header.offset + 2
  const take = ({ record, raw }: { record: string[], raw: string }): null => {
    const row = readRecord(line, record, raw, header)
    if (row !== undefined) rows.push(row)
    line += record.join('').split('\n').length
    return null
  }
  try {
    parse(body, { ...LENIENT, delimiter: header.delimiter, trim: header.padded, raw: true, on_record: take as never })
  } catch {
    rows.push({ line, problem: 'a quote here is misplaced or never closed, so the rest of the file cannot be read' })
  }
  return rows
}

function readRecord (line: number, record: string[], raw: string, { names, columns }: Header): SourceRow | undefined {
  // ="007" is how a file keeps a spreadsheet from dropping the zeros.
  const cells = record.map((cell) => cell.trim().replace(/^="(.*)"$/, '$1'))
  if (cells.every((cell) => cell === '') || names.every((name, index) => name === cells[index])) return undefined
  if (cells.slice(names.length).some((cell) => cell !== '')) {
    return { line, problem: 'there are more cells than headers: put quotes around a value that holds the separator, as an Argon2 hash does' }
  }
  if (cells.length > 1 && columns.slice(cells.length).some((column) => column === 'active' || column === 'banned') && !raw.endsWith('\n')) {
    return { line, problem: 'the last row has fewer cells than headers: the file may be cut off' }
  }

  for (const [index, cell] of cells.entries()) {
    if (columns[index] !== undefined && /^(\d[.,]\d+E\+\d+|#(NAME\?|REF!|VALUE!|N\/A)|#{3,})$/.test(cell)) {
      return { line, problem: `a spreadsheet has damaged "${names[index]}": format that column as text, and enter it again` }
    }
    const typed = record[index] ?? ''
    if (columns[index] === 'password' && cell !== '' && typed !== typed.trim()) {
      if (!raw.includes(`"${typed.replaceAll('"', '""')}"`)) return { line, problem: 'the password begins or ends with a space: remove it, or put the password in quotes' }
      cells[index] = typed
    }
  }
  return rowOf(line, names, columns, cells)
}

/** In a column of nothing but "yes" and blanks, a blank may mean "no" as well as "the default". */
function refuseUnclearBlanks (rows: SourceRow[], { names, columns }: Header): SourceRow[] {
  const marks = new Set(rows.flatMap((row) => 'cells' in row && row.cells.active !== undefined ? [String(row.cells.active).toLowerCase()] : []))
  if (marks.size !== 1 || !/^(true|yes|y|1|x)$/.test([...marks].join())) return rows
  const problem = `"${names[columns.indexOf('active')]}" is empty, and no row says no, so this user may be meant as banned: write yes or no`
  return rows.map((row) => 'cells' in row && row.cells.active === undefined ? { line: row.line, problem } : row)
}
