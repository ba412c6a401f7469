import { ifPossible } from '../../client/failures.js'
import { isRecord } from '../../core/api/fields.js'
import {
  type Column,
  columnsOf,
  MAX_IGNORED,
  rowOf,
  type Source,
  type SourceRow,
  type Trust,
  trustNeededBy
} from './columns.js'
import { isMarkedAsExport } from './export-format.js'
import { MAX_ROW_LENGTH } from './limits.js'
import { checkLength, contentOf, type Line } from './lines.js'

/** No line of JSON begins so, since a string cannot span lines. */
const COMMENT = /^[ \t]*(#|\/\/)/
const ARRAY_START = /^\[\s*[{[\]"]/
const OBJECT_END = /\},?$/
const FINAL_COMMA = /,$/
/** The bound keeps a huge string from overflowing the stack. Its row is too long in any case. */
const STRING = String.raw`"(?:[^"\\]|\\.){0,${MAX_ROW_LENGTH}}"?`
const TOKEN = new RegExp(String.raw`${STRING}|[^\s"[\]{},]+|[[\]{}]`, 'g')
const DEPTH_STEP = new Map([
  ['{', 1],
  ['[', 1],
  ['}', -1],
  [']', -1]
])

/**
 * JSON Lines, an array, or objects that are spread over several lines. Undefined where the text is
 * none of them.
 */
export function readJson(file: string, trust: Trust): Source | undefined {
  const [first, second] = contentOf(file, COMMENT)
  if (first === undefined) return undefined
  const opening = first.text.trim()
  const start = opening === '[' ? `[${second?.text.trim().charAt(0)}` : opening
  const inArray = ARRAY_START.test(start)
  if (!inArray && !opening.startsWith('{')) return undefined

  const nextOpens = second?.line === first.line + 1 && second.text.startsWith('{')
  const onePerLine = !inArray && (OBJECT_END.test(opening) || nextOpens)
  const ignored = new Set<string>()
  const pieces = onePerLine ? objectLines(file) : valuesOf(file, inArray)
  return { rows: rowsOf(pieces, ignored, trust), ignored }
}

function* objectLines(file: string): Generator<Line> {
  for (const { line, text } of contentOf(file, COMMENT)) {
    checkLength({ line, text })
    yield { line, text: text.trim().replace(FINAL_COMMA, '') }
  }
}

/**
 * Cuts out each value by its brackets, since JSON.parse tells no lines and stops at the first
 * fault.
 */
function* valuesOf(file: string, inArray: boolean): Generator<Line> {
  const outer = inArray ? 1 : 0
  let [lastLine, depth] = [1, 0]
  let open: Line | undefined
  for (const { line, text } of contentOf(file, COMMENT)) {
    lastLine = line
    let from = 0
    for (const { 0: token, index } of text.matchAll(TOKEN)) {
      if (open === undefined) {
        const ofArray = inArray && token === (depth === 0 ? '[' : ']')
        if (!ofArray) open = { line, text: '' }
        from = index
      }
      depth += DEPTH_STEP.get(token) ?? 0
      if (open !== undefined && depth <= outer) {
        yield extend(open, text.slice(from, index + token.length))
        open = undefined
      }
    }
    if (open !== undefined) extend(open, text.slice(from) + '\n')
  }
  // A file that was cut off must not pass for a shorter one.
  const endLine = file.endsWith('\n') ? lastLine + 1 : lastLine
  if (depth !== 0) yield { line: open?.line ?? endLine, text: '' }
}

function extend(value: Line, text: string): Line {
  value.text += text
  checkLength(value)
  return value
}

function* rowsOf(
  pieces: Iterable<Line>,
  ignored: Set<string>,
  usualTrust: Trust
): Generator<SourceRow> {
  let shape = ''
  let columns: Array<Column | undefined> = []
  for (const { line, text } of pieces) {
    const value: unknown = ifPossible(() => JSON.parse(text))
    if (!isRecord(value)) {
      const problem =
        value === undefined
          ? 'this is not valid JSON, or it is cut off'
          : "this is not an object with a user's fields"
      yield { line, problem }
      continue
    }
    const trust = isMarkedAsExport(value, line) ? 'export' : usualTrust
    const keys = Object.keys(value)
    const shapeOfRow = [trust, ...keys].join('\0')
    if (shapeOfRow !== shape) {
      shape = shapeOfRow
      columns = columnsOf(keys, trust)
      for (const [index, key] of keys.entries()) {
        const hasRoom = ignored.size < MAX_IGNORED || trustNeededBy(key) !== undefined
        const isMark = trust === 'export' && key === 'format'
        if (columns[index] === undefined && !isMark && hasRoom) ignored.add(key)
      }
    }
    const values = Object.values(value)
    const wrapsList = !columns.includes('user') && values.some(Array.isArray)
    if (wrapsList) {
      yield { line, problem: 'this object wraps a list: give the array of users alone' }
    } else yield rowOf(line, keys, columns, values)
  }
}
