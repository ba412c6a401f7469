// Tells whether a row has a hash or a clear password, and refuses what is neither.
import { passwordProblem } from '../../core/api/fields.js'
import { hashProblem, looksLikeHash } from '../../core/passwords/hashes.js'
import { type Cells, checkedText, RowProblem } from './columns.js'
import { isEncodedBytes, isForeignHash, isLockMarker } from './foreign-secrets.js'

export const IF_CLEAR = 'If it is a clear password, give --clear-passwords'

/** Whole, though perhaps too costly to check. Nobody has one for a password. */
const WHOLE_HASH = /^\$(2[aby]\$\d\d\$.{53}|(argon2(id|i|d)|fleet-sha256)\$.+\$.{16,})$/
const STARS = /^[*•]{4,}$/

export function isWholeHash(text: string): boolean {
  return WHOLE_HASH.test(text)
}

/** The hash is empty where it has yet to be made from the password. */
export function readSecret(
  { hash, password, saltHeader }: Cells,
  clearPasswords: boolean
): { hash: string; password?: string } {
  if (hash === undefined && password === undefined) {
    throw new RowProblem('there is no password and no hash')
  }
  if (hash !== undefined && password !== undefined) {
    throw new RowProblem('there is both a password and a hash: keep one')
  }
  if (hash !== undefined || (typeof password === 'string' && isWholeHash(password))) {
    return { hash: checkedText('the password hash', hash ?? password, hashProblem) }
  }
  const warning =
    typeof password === 'string' && !clearPasswords && warningFor(password, saltHeader)
  if (warning) throw new RowProblem(warning)
  return { hash: '', password: checkedText('the password', password, passwordProblem, true) }
}

/** Why a value in the password column is no clear password. */
function warningFor(password: string, saltHeader: string | undefined): string | undefined {
  const text = password.trim()
  const advice = passwordProblem(password) === undefined ? `. ${IF_CLEAR}` : ''
  if (STARS.test(text)) return 'the password is a row of stars, which only hides the real one'
  if (looksLikeHash(text) || isForeignHash(text)) {
    return `the password ${hashProblem(password) ?? 'is a damaged hash'}${advice}`
  }
  if (isLockMarker(text)) {
    return `the password marks an account that is locked or has none: remove the row${advice}`
  }
  if (saltHeader !== undefined && isEncodedBytes(text)) {
    return `beside ${saltHeader}, the password is a hash that cannot be checked${advice}`
  }
  return undefined
}
