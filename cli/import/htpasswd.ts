import { looksLikeHash } from '../../plugins/passwords/hashes.js'
import type { Source, SourceRow } from './columns.js'

/** Undefined where the first line with content is not `name:something`. */
export function readHtpasswd (text: string): Source | undefined {
  const lines = text.split('\n').map((line, index) => ({ line: index + 1, text: line.trim() })).filter((line) => line.text !== '' && !line.text.startsWith('#'))
  if (lines[0] !== undefined && !/^[^:,;\t{["]+:/.test(lines[0].text)) return undefined
  return { rows: lines.map(({ line, text }) => rowOf(line, text)), ignored: new Set() }
}

function rowOf (line: number, text: string): SourceRow {
  const colon = text.indexOf(':')
  if (colon === -1) return { line, problem: 'this is not name:hash' }
  const [user, secret] = [text.slice(0, colon).trim(), text.slice(colon + 1)]
  // A comment may follow the hash, after a second colon.
  if (looksLikeHash(secret.trim())) return { line, cells: { user, hash: secret.trim().replace(/^(\$[^:]*):.*/, '$1') } }
  if (/:[0-9a-f]{32}$/.test(secret)) return { line, problem: 'this is an htdigest line, whose hash is unsupported' }
  if (/^[./0-9A-Za-z]{13}(:|$)/.test(secret)) {
    return { line, problem: 'this may be a crypt() hash, which is unsupported, or a clear password of 13 characters: give a clear password in CSV' }
  }
  if (/\s/.test(user) || secret !== secret.trim()) return { line, problem: 'this may be a title or a clear password: begin a title with #, or give this user in CSV' }
  return { line, cells: { user, password: secret === '' ? undefined : secret } }
}
