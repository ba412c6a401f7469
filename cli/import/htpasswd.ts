import { isIP } from 'node:net'
import { looksLikeHash } from '../../core/passwords/hashes.js'
import type { Source, SourceRow } from './columns.js'
import { isForeignHash, isLockMarker } from './foreign-secrets.js'
import { checkLength, contentOf } from './lines.js'
import { IF_CLEAR, isWholeHash } from './secret.js'

const COMMENT = /^\s*#/
const NAME_AND_COLON = /^[^:,;\t{["]+:/
const HTDIGEST = /:[0-9a-f]{32}$/
const DES_CRYPT = /^[!*]*[./0-9A-Za-z]{13}(:|$)/

const HOST_NAME_OR_EMAIL = /^([\w.+-]+@)?([a-z\d-]+\.)+[a-z]{2,}\.?$/i
const MAC_ADDRESS = /^([\da-f]{2}-){5}[\da-f]{2}$|^([\da-f]{4}\.){2}[\da-f]{4}$/i
const END_OF_ADDRESS = /[\s,;/]/

// Each is what follows the name.
const SHADOW = /^[^:]*(:(-?\d+)?){6,7}$/
const SHADOW_THAT_EXPIRES = /^[^:]*(:[^:]*){4}(:\d|:[^:]*:\d)/
const PASSWD = /^[^:]*:-?\d+:-?\d+(:[^:]*){3,}$/
const SMBPASSWD = /^\d+:[^:]{21,32}:[^:]{32}:/

/** Undefined where the first line with content is not `name:something`. */
export function readHtpasswd(text: string, clearPasswords: boolean): Source | undefined {
  const [first] = contentOf(text, COMMENT)
  if (first !== undefined && !NAME_AND_COLON.test(first.text.trim())) return undefined
  return { rows: rowsOf(text, clearPasswords), ignored: new Set() }
}

function* rowsOf(file: string, clearPasswords: boolean): Generator<SourceRow> {
  for (const { line, text } of contentOf(file, COMMENT)) {
    checkLength({ line, text })
    yield rowOf(line, text.trim(), clearPasswords)
  }
}

function rowOf(line: number, text: string, clearPasswords: boolean): SourceRow {
  const colon = text.indexOf(':')
  if (colon === -1) return { line, problem: 'this is not name:hash' }
  const [user, secret] = [text.slice(0, colon).trim(), text.slice(colon + 1)]
  // A comment may follow the hash, after a second colon.
  const field = secret.trim().split(':', 1).join()
  if (isSystemAccount(secret, field)) {
    const problem =
      'this is a line of a passwd or shadow file, whose locks and hashes do not ' +
      'carry over: give name:hash alone, for the accounts that may log in'
    return { line, problem }
  }
  if (isWholeHash(field)) return { line, cells: { user, hash: field } }

  const mayBeClear = !looksLikeHash(secret.trim())
  const problem = mayBeClear ? warningFor(user, secret, field, clearPasswords) : undefined
  if (problem !== undefined) return { line, problem }
  return { line, cells: { user, password: secret === '' ? undefined : secret } }
}

/** Such a line is of use only with a hash that can be checked, on an account that never expires. */
function isSystemAccount(secret: string, field: string): boolean {
  if (isWholeHash(field)) return SHADOW.test(secret) && SHADOW_THAT_EXPIRES.test(secret)
  return [SHADOW, PASSWD, SMBPASSWD].some((shape) => shape.test(secret))
}

/** Why what follows the name is no clear password. */
function warningFor(
  user: string,
  secret: string,
  field: string,
  clearPasswords: boolean
): string | undefined {
  const foreign = clearPasswords ? undefined : foreignSecretProblem(secret, field)
  if (foreign !== undefined) return foreign
  if (/\s/.test(user) || secret !== secret.trim()) {
    const advice = 'begin a title with #, or give this user in CSV'
    return `this may be a title or a clear password: ${advice}`
  }
  if (clearPasswords || !describesMachine(secret)) return undefined
  const cause = 'this may be a list of hosts, or a salted hash: it has an address or more fields'
  return `${cause}. Machines with no passwords need a join key. ${IF_CLEAR}`
}

function foreignSecretProblem(secret: string, field: string): string | undefined {
  if (isForeignHash(field)) return `this is an unsupported hash. ${IF_CLEAR}`
  if (HTDIGEST.test(secret)) {
    return `this is an htdigest line, whose hash is unsupported. ${IF_CLEAR}`
  }
  if (DES_CRYPT.test(secret)) return `this may be a crypt() hash, which is unsupported. ${IF_CLEAR}`
  if (field !== secret.trim() && isLockMarker(field)) {
    return `this marks an account that is locked: remove the line. ${IF_CLEAR}`
  }
  return undefined
}

/** Taken for a password, it would let in anyone who knows the network. */
function describesMachine(text: string): boolean {
  if (text.includes(':') || text.includes(' ansible_')) return true
  const [first = ''] = text.split(END_OF_ADDRESS, 1)
  return isIP(first) !== 0 || HOST_NAME_OR_EMAIL.test(first) || MAC_ADDRESS.test(first)
}
