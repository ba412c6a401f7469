import { MAX_ROW_LENGTH, rowTooLong } from './limits.js'

export interface Line {
  line: number
  text: string
}

/** A Markdown fence, copied along with its contents. */
const FENCE = /^```\w*$/

/** What splitting would give, but one at a time: millions of lines do not fit in the heap. */
export function* linesOf(file: string): Generator<Line> {
  for (let start = 0, line = 1; start <= file.length; line++) {
    const found = file.indexOf('\n', start)
    const end = found === -1 ? file.length : found
    const text = file.slice(start, end)
    yield { line, text: FENCE.test(text) ? '' : text }
    start = end + 1
  }
}

/** Leaves out empty lines and comments. */
export function* contentOf(file: string, comment: RegExp): Generator<Line> {
  for (const { line, text } of linesOf(file)) {
    if (text.trim() !== '' && !comment.test(text)) yield { line, text }
  }
}

export function checkLength({ line, text }: Line): void {
  if (text.length > MAX_ROW_LENGTH) throw rowTooLong(line)
}
