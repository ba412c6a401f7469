import { looksLikeHash } from '../../plugins/passwords/hashes.js'
import { columnsOf, namesUserAndPassword, type Source, type SourceRow } from './columns.js'

/** Undefined where the first line with content is not `name:something`. */
export function readHtpasswd (text: string): Source | undefined {
  const lines = text.split('\n').map((line, index) => ({ line: index + 1, text: line.trim() })).filter((line) => line.text !== '' && !line.text.startsWith('#'))
  if (lines[0] !== undefined && !/^[^:,;\t]+:/.test(lines[0].text)) return undefined
  const hasHeader = namesUserAndPassword(columnsOf(lines[0]?.text.split(':') ?? []))
  return { rows: lines.slice(hasHeader ? 1 : 0).map(({ line, text }) => rowOf(line, text)), ignored: new Set() }
}

function rowOf (line: number, text: string): SourceRow {
  const colon = text.indexOf(':')
  if (colon === -1) return { line, problem: 'this is not name:hash' }
  const [user, secret] = [text.slice(0, colon).trim(), text.slice(colon + 1)]
  // A comment may follow the hash, after a second colon.
  if (looksLikeHash(secret.trim())) return { line, cells: { user, hash: secret.split(':', 1).join().trim() } }
  if (/^[./0-9A-Za-z]{13}$/.test(secret)) {
    return { line, problem: 'this may be a crypt() hash, which is unsupported, or a clear password of 13 characters: give a clear password in CSV' }
  }
  if (secret !== secret.trim()) return { line, problem: 'this may be a title, or a password that begins with a space: begin a title with #, or remove the space' }
  return { line, cells: { user, password: secret === '' ? undefined : secret } }
}
