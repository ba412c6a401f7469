import { isRecord } from '../../plugins/fields.js'
import { type Column, columnsOf, rowOf, type Source, type SourceRow } from './columns.js'

interface Piece {
  line: number
  text: string
}

/** JSON Lines, an array, or objects that are spread over several lines. Undefined where the text is none of them. */
export function readJson (file: string): Source | undefined {
  // No line of JSON begins so, since a string cannot span lines.
  const text = file.replace(/(?<=^|\n)[ \t]*(#|\/\/)[^\n]*/g, '')
  const start = /^\s*(\{|\[\s*[{[\]"])/.exec(text)?.[1]
  if (start === undefined) return undefined
  const ignored = new Set<string>()
  const onePerLine = start === '{' && /^\s*\{[^\n]*(\},?[ \t]*(\n|$)|\n\{)/.test(text)
  return { rows: rowsOf(onePerLine ? linesOf(text) : valuesOf(text, start !== '{'), ignored), ignored }
}

function * linesOf (text: string): Generator<Piece> {
  for (const [index, line] of text.split('\n').entries()) {
    if (line.trim() !== '') yield { line: index + 1, text: line.trim().replace(/,$/, '') }
  }
}

/** Cuts out each value by its brackets, since JSON.parse tells no lines and stops at the first fault. */
function * valuesOf (text: string, inArray: boolean): Generator<Piece> {
  const outer = inArray ? 1 : 0
  let [line, depth] = [1, 0]
  let open: { line: number, at: number } | undefined
  for (const { 0: token, index } of text.matchAll(/"(?:[^"\\\n]|\\.)*"|[^\s"[\]{},]+|["[\]{}\n]/g)) {
    if (token === '\n') {
      line++
      continue
    }
    const step = token === '{' || token === '[' ? 1 : token === '}' || token === ']' ? -1 : 0
    const ofArray = inArray && open === undefined && (depth === 0 ? token === '[' : token === ']')
    if (!ofArray) open ??= { line, at: index }
    depth += step
    if (open !== undefined && depth <= outer) {
      yield { line: open.line, text: text.slice(open.at, index + token.length) }
      open = undefined
    }
  }
  // A file that was cut off must not pass for a shorter one.
  if (depth !== 0) yield { line: open?.line ?? line, text: '' }
}

function * rowsOf (pieces: Iterable<Piece>, ignored: Set<string>): Generator<SourceRow> {
  let shape = ''
  let columns: Array<Column | undefined> = []
  for (const { line, text } of pieces) {
    const value = parse(text)
    if (!isRecord(value)) {
      yield { line, problem: value === undefined ? 'this is not valid JSON, or it is cut off' : 'this is not an object with a user\'s fields' }
      continue
    }
    const keys = Object.keys(value)
    if (keys.join('\0') !== shape) {
      shape = keys.join('\0')
      columns = columnsOf(keys)
      for (const [index, key] of keys.entries()) if (columns[index] === undefined) ignored.add(key)
    }
    yield !columns.includes('user') && Object.values(value).some(Array.isArray)
      ? { line, problem: 'this object wraps a list: give the array of users alone' }
      : rowOf(line, keys, columns, Object.values(value))
  }
}

function parse (text: string): unknown {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}
