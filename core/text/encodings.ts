import { isUtf8 } from 'node:buffer'
import { createRequire } from 'node:module'

export type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be' | 'latin1' | 'windows-1252'

const load = createRequire(import.meta.url)

const ENCODING_BY_LABEL = new Map<string, Encoding>([
  ['utf8', 'utf-8'],
  ['utf16le', 'utf-16le'],
  ['utf16be', 'utf-16be'],
  ['latin1', 'latin1'],
  ['iso88591', 'latin1'],
  ['windows1252', 'windows-1252'],
  ['cp1252', 'windows-1252']
])

export function encodingNamed(label: string): Encoding | undefined {
  return ENCODING_BY_LABEL.get(label.toLowerCase().replace(/[-_]/g, ''))
}

export function markedEncoding(bytes: Buffer): Encoding | undefined {
  if (bytes[0] === 0xef && bytes[1] === 0xbb && bytes[2] === 0xbf) return 'utf-8'
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le'
  return bytes[0] === 0xfe && bytes[1] === 0xff ? 'utf-16be' : undefined
}

/**
 * Drops a byte-order mark. Undefined where the bytes are invalid in that encoding: none is ever
 * replaced.
 */
export function decodeStrictly(bytes: Buffer, encoding: Encoding): string | undefined {
  if (encoding === 'latin1') return bytes.toString('latin1')
  if (encoding === 'windows-1252') {
    // Node 20's TextDecoder reads this code page as Latin-1. Loaded late, for a quick start.
    const iconv = load('iconv-lite') as typeof import('iconv-lite')
    const text = iconv.decode(bytes, encoding)
    return text.includes('\ufffd') ? undefined : text
  }
  if (encoding === 'utf-8') return isUtf8(bytes) ? withoutMark(bytes.toString()) : undefined

  // TextDecoder calls a long text invalid.
  if (bytes.length % 2 !== 0) return undefined
  const text = (encoding === 'utf-16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le')
  return text.isWellFormed() ? withoutMark(text) : undefined
}

function withoutMark(text: string): string {
  return text.startsWith('\ufeff') ? text.slice(1) : text
}
