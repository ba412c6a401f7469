// Reads text files that people made, whatever their encoding, line ends and quotes.
import { constants, isAscii, isUtf8 } from 'node:buffer'
import { readFileSync } from 'node:fs'
import { decodeStrictly, type Encoding, markedEncoding } from '../core/text/encodings.js'
import { Failure, fileProblem } from './failure.js'

const CLOSING_QUOTE: Record<string, string> = { '"': '"', "'": "'", '`': '`', '“': '”', '‘': '’' }

const [LF, CR] = [0x0a, 0x0d]

/**
 * UTF-8 among single bytes: a Latin, Greek or Cyrillic letter, or any longer sequence. Other pairs
 * are as likely to be Windows-1252, such as an "ß" before a closing quote.
 */
const UTF8_SEQUENCE =
  /[\xc2-\xc5\xce-\xd1][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/

const LOOKS_LIKE_A_KEY = /-----BEGIN|^[\w+/=-]{64,}$|[^/]{64}/
const ZIP_SIGNATURE = Buffer.from('PK\x03\x04')
const LINE_WITH_END = /[^\r\n]*(?:\r\n?|\n|$)/g
const HIGH_BYTE = /[\x80-\xff]/
const RUN_BEYOND_ASCII = /[^\0-\x7f]+/g
const RARE_LETTER = /[^äöüßéèêàáçñåæø€£§]/i
const SIGN_INSIDE_WORD = /[a-z][‚ƒ„†‡ˆ‰Ÿ]/
const MIN_FOREIGN_RUN = 4

export function readBytes(path: string, label: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    throw unreadable(path, label, error)
  }
}

export function unreadable(path: string, label: string, error: unknown): Failure {
  // A key pasted where its path belongs must not be echoed.
  if (LOOKS_LIKE_A_KEY.test(path)) {
    return new Failure(`${label} must be the path of a file that can be read, not its contents`)
  }
  const advice = 'check the path and its permissions'
  return new Failure(`${label}: cannot read ${path}, because ${fileProblem(error)}: ${advice}`)
}

export function readTextFile(path: string, label: string): string {
  return decodeFile(readBytes(path, label), `${label}: ${path}`).text
}

/** Decodes a file as editors, shells and spreadsheets save it, and gives it plain line ends. */
export function decodeFile(
  bytes: Buffer,
  label: string,
  declared?: Encoding
): { text: string; encoding: Encoding } {
  if (bytes.length > constants.MAX_STRING_LENGTH) throw new Failure(`${label} is too large`)
  const encoding = markedEncoding(bytes) ?? declared ?? unmarkedEncoding(bytes, label)
  const text = decodeStrictly(bytes, encoding)
  if (text === undefined) {
    const where = encoding === 'utf-8' ? ` at line ${firstLines(bytes).notUtf8}` : ''
    throw new Failure(`${label} is not valid ${encoding}${where}: save it as UTF-8`)
  }
  if (encoding === 'windows-1252' || encoding === 'latin1') {
    if (!isAscii(bytes) && isUtf8(bytes)) {
      throw new Failure(`${label} is UTF-8, not ${encoding}: leave the encoding out`)
    }
    if (declared === undefined && looksForeign(text)) {
      throw new Failure(
        `${label} is not UTF-8, and does not look like Windows-1252: save it as UTF-8`
      )
    }
  }
  if (text.includes('\0')) {
    throw new Failure(
      `${label} is not plain text, or mixes UTF-16 with another encoding: save it as UTF-8 text`
    )
  }
  return { text: withPlainLines(text), encoding }
}

/** Works on bytes, since replacing millions of matches in a string fills the heap. */
function withPlainLines(text: string): string {
  if (!text.includes('\r') && !text.includes('\ufeff')) return text
  const bytes = Buffer.from(text)
  let length = 0
  for (let at = 0, afterCr = false; at < bytes.length; at++) {
    const byte = bytes[at] as number
    const startsLine = length === 0 || bytes[length - 1] === LF
    const continuesLineEnd = afterCr && (byte === CR || byte === LF)
    afterCr = byte === CR
    // Files that were joined together have a byte-order mark at the start of each part.
    if (startsLine && isByteOrderMark(bytes, at)) at += 2
    else if (!continuesLineEnd) bytes[length++] = afterCr ? LF : byte
  }
  return bytes.toString('utf8', 0, length)
}

function isByteOrderMark(bytes: Buffer, at: number): boolean {
  return bytes[at] === 0xef && bytes[at + 1] === 0xbb && bytes[at + 2] === 0xbf
}

function unmarkedEncoding(bytes: Buffer, label: string): Encoding {
  if (bytes.subarray(0, 4).equals(ZIP_SIGNATURE)) {
    throw new Failure(`${label} is a spreadsheet or a zip archive: save it as CSV`)
  }
  if (bytes[0] === 0) return 'utf-16be'
  if (bytes[1] === 0) return 'utf-16le'
  if (isUtf8(bytes)) return 'utf-8'

  const { utf8, notUtf8 } = firstLines(bytes)
  if (utf8 === undefined) return 'windows-1252'
  const where =
    utf8 === notUtf8
      ? `line ${utf8} is UTF-8 only in part`
      : `line ${utf8} is UTF-8, line ${notUtf8} is not`
  throw new Failure(`${label} mixes encodings (${where}): save it as UTF-8`)
}

/** The first line that has UTF-8 beyond ASCII, and the first that is not valid UTF-8. */
function firstLines(bytes: Buffer): { utf8?: number; notUtf8?: number } {
  let utf8: number | undefined
  let notUtf8: number | undefined
  let line = 0
  for (const [text] of bytes.toString('latin1').matchAll(LINE_WITH_END)) {
    line++
    if (!HIGH_BYTE.test(text)) continue
    const isValid = isUtf8(Buffer.from(text, 'latin1'))
    if (isValid || UTF8_SEQUENCE.test(text)) utf8 ??= line
    if (!isValid) notUtf8 ??= line
    if (utf8 !== undefined && notUtf8 !== undefined) break
  }
  return { utf8, notUtf8 }
}

/**
 * Read as Windows-1252, Cyrillic or Chinese gives runs of rare letters, and a DOS or Mac code page
 * gives signs inside words.
 */
function looksForeign(text: string): boolean {
  for (const [run] of text.matchAll(RUN_BEYOND_ASCII)) {
    if (run.length >= MIN_FOREIGN_RUN && RARE_LETTER.test(run)) return true
  }
  return SIGN_INSIDE_WORD.test(text)
}

export function closingQuoteFor(text: string): string | undefined {
  return CLOSING_QUOTE[text.charAt(0)]
}

export function unquote(text: string): string {
  const closing = closingQuoteFor(text)
  const isQuoted = closing !== undefined && text.length > 1 && text.endsWith(closing)
  return isQuoted ? text.slice(1, -1) : text
}
