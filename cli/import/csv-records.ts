import { type Options, parse } from 'csv-parse/sync'
import { MAX_ROW_LENGTH } from './limits.js'
import { checkLength, linesOf } from './lines.js'

export type CsvRecord =
  { line: number; record: string[]; raw: string } | { line: number; problem: string }

export const LENIENT = { relax_quotes: true, relax_column_count: true, record_delimiter: '\n' }

const BATCH_LENGTH = 32_000
const BROKEN_QUOTE =
  'a quote here is misplaced or never closed, so the rest of the file cannot be read'

/** The records from line `first` on, parsed in batches so that few are in memory at once. */
export function* recordsOf(file: string, first: number, options: Options): Generator<CsvRecord> {
  let next = first
  let waiting: string[] = []
  let length = 0

  /** Parses the waiting lines. Those of a record that is still open go on waiting. */
  function* drain(isLast: boolean): Generator<CsvRecord, boolean> {
    const { records, fault } = parseBatch(waiting.join('\n') + (isLast ? '' : '\n'), options)
    const start = next
    for (const { record, raw } of records) {
      yield { line: next, record, raw }
      next += record.join('').split('\n').length
    }
    waiting = waiting.slice(next - start)
    length = 0
    const mayClose = fault === 'CSV_QUOTE_NOT_CLOSED' && waiting.join('\n').length <= MAX_ROW_LENGTH
    const isBroken = fault !== undefined && (isLast || !mayClose)
    if (isBroken) yield { line: next, problem: BROKEN_QUOTE }
    return isBroken
  }

  for (const { line, text } of linesOf(file)) {
    if (line < first) continue
    checkLength({ line, text })
    if (length >= BATCH_LENGTH && (yield* drain(false))) return
    waiting.push(text)
    length += text.length + 1
  }
  yield* drain(true)
}

interface Batch {
  records: Array<{ record: string[]; raw: string }>
  /** The code of the error that ended the parsing. */
  fault?: string
}

function parseBatch(text: string, options: Options): Batch {
  const records: Batch['records'] = []
  const take = ({ record, raw }: Batch['records'][number]): null => {
    records.push({ record, raw })
    return null
  }
  try {
    parse(text, { ...LENIENT, ...options, raw: true, on_record: take as never })
    return { records }
  } catch (error) {
    return { records, fault: String((error as { code?: string }).code) }
  }
}
