import { isAscii, isUtf8 } from 'node:buffer'
import { readFileSync } from 'node:fs'
import { decodeStrictly, type Encoding, markedEncoding } from '../plugins/text.js'
import { Failure, fileProblem } from './failure.js'

const CLOSING_QUOTE: Record<string, string> = { '"': '"', "'": "'", '`': '`', '“': '”', '‘': '’' }

export function readBytes (path: string, label: string): Buffer {
  try {
    return readFileSync(path)
  } catch (error) {
    // A key pasted where its path belongs must not be echoed.
    if (/-----BEGIN|^[\w+/=-]{64,}$|[^/]{64}/.test(path)) throw new Failure(`${label} must be the path of a file that can be read, not its contents`)
    throw new Failure(`${label}: cannot read ${path}, because ${fileProblem(error)}: check the path and its permissions`)
  }
}

export function readTextFile (path: string, label: string): string {
  return decodeFile(readBytes(path, label), `${label}: ${path}`).text
}

/** Decodes a file as editors, shells and spreadsheets save it, and gives it plain line ends. */
export function decodeFile (bytes: Buffer, label: string, declared?: Encoding): { text: string, encoding: Encoding } {
  const encoding = markedEncoding(bytes) ?? declared ?? unmarkedEncoding(bytes, label)
  const text = decodeStrictly(bytes, encoding)
  if (text === undefined) throw new Failure(`${label} is not valid ${encoding}: save it as UTF-8`)
  if (encoding === 'windows-1252' || encoding === 'latin1') {
    if (!isAscii(bytes) && isUtf8(bytes)) throw new Failure(`${label} is UTF-8, not ${encoding}: leave the encoding out`)
    if (declared === undefined && looksForeign(text)) throw new Failure(`${label} is not UTF-8, and does not look like Windows-1252: save it as UTF-8`)
  }
  if (text.includes('\0')) throw new Failure(`${label} is not plain text, or mixes UTF-16 with another encoding: save it as UTF-8 text`)
  // Files that were joined together have a byte-order mark at the start of each part.
  return { text: text.replace(/\r+\n?/g, '\n').replace(/^\ufeff+/gm, ''), encoding }
}

function unmarkedEncoding (bytes: Buffer, label: string): Encoding {
  if (bytes.subarray(0, 4).equals(Buffer.from('PK\x03\x04'))) throw new Failure(`${label} is a spreadsheet or a zip archive: save it as CSV`)
  if (bytes[0] === 0 || bytes[1] === 0) return bytes[0] === 0 ? 'utf-16be' : 'utf-16le'
  if (isUtf8(bytes)) return 'utf-8'

  const lines = bytes.toString('latin1').split(/\r\n?|\n/).map((line) => Buffer.from(line, 'latin1'))
  const utf8Line = lines.findIndex((line) => !isAscii(line) && isUtf8(line))
  if (utf8Line === -1) return 'windows-1252'
  throw new Failure(`${label} mixes encodings (line ${utf8Line + 1} is UTF-8, line ${lines.findIndex((line) => !isUtf8(line)) + 1} is not): save it as UTF-8`)
}

/** Read as Windows-1252, Cyrillic or Chinese gives runs of rare letters, and a DOS or Mac code page gives signs inside words. */
function looksForeign (text: string): boolean {
  return /[a-z][‚ƒ„†‡ˆ‰Ÿ]/.test(text) || (text.match(/[^\0-\x7f]{4,}/g) ?? []).some((run) => /[^äöüßéèêàáçñåæø€£§]/i.test(run))
}

export function closingQuoteFor (text: string): string | undefined {
  return CLOSING_QUOTE[text.charAt(0)]
}

export function unquote (text: string): string {
  const closing = closingQuoteFor(text)
  return closing !== undefined && text.length > 1 && text.endsWith(closing) ? text.slice(1, -1) : text
}
