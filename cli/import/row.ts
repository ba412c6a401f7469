// Turns the cells of one row, from any format, into a user.
import { agentIdProblem, nameProblem, plainTextProblem, type Rule } from '../../core/api/fields.js'
import { FleetAuthError } from '../../core/errors.js'
import { isKeyId } from '../../core/joining/key-format.js'
import { fastHash, generatePassword, hashProblem } from '../../core/passwords/hashes.js'
import { batchProblem, usableReason } from '../../core/users/bans.js'
import { type Access, checkAccess } from '../../core/users/groups-and-scopes.js'
import { trustNameIn } from '../../core/users/trust-names.js'
import type { BanColumns } from '../../entities/user.js'
import type { UserWithKeys } from '../../store/queries/rejoins.js'
import { newTokenVersion, newUserRow } from '../../store/queries/users.js'
import { type Cells, checkedText, RowProblem } from './columns.js'
import { readSecret } from './secret.js'
import { readTime } from './times.js'

export interface Newcomer {
  line: number
  user: UserWithKeys
  /** A clear password, from which `user.passwordHash` has yet to be made. */
  password: string | undefined
}

const YES = /^(true|t|yes|y|1|on|x|wahr|ja|vrai|oui|verdadero|s[ií])$/
const NO = /^(false|f|no|n|0|off|falsch|nein|faux|non|falso)$/
const BANNED_STATUS = /^(inactive|disabled|banned|blocked|suspended)$/
const FULL_STOP = /\.$/

const keyIdProblem: Rule = (id) =>
  isKeyId(id) ? undefined : "must be a join key's id, of 16 hex digits"

const joinedWithProblem: Rule = (id) => (trustNameIn(id) ? undefined : keyIdProblem(id))

function wordIn(cell: unknown): string {
  return String(cell).trim().toLowerCase()
}

export function meansActive(value: unknown): boolean {
  const word = wordIn(value)
  return word === 'active' || word === 'enabled' || YES.test(word)
}

export function readName(cells: Cells): string {
  if (cells.user === undefined) throw new RowProblem('there is no user name')
  return checkedText('the user name', cells.user, nameProblem, true)
}

export function readNewcomer(
  line: number,
  name: string,
  cells: Cells,
  clearPasswords: boolean
): Newcomer {
  const { hash, password } = readSecret(cells, clearPasswords)
  const user: UserWithKeys = newUserRow(name, hash, null)
  if (cells.agentId !== undefined) {
    user.agentId = checkedText('the agent id', cells.agentId, agentIdProblem)
  }
  Object.assign(user, readAccess(cells))
  if (cells.joinedWith !== undefined) {
    user.joinedWith = checkedText('joined_with', cells.joinedWith, joinedWithProblem)
  }
  if (cells.earlierKeys !== undefined) user.earlierKeys = readEarlierKeys(cells)
  user.active = readActive(cells)
  if (!user.active && cells.banAt !== undefined) {
    Object.assign(user, readBan(cells, user.tokenVersion))
  }
  if (cells.createdAt !== undefined) user.createdAt = readTime('the creation time', cells.createdAt)
  if (trustNameIn(user.joinedWith)) {
    // Whatever the file says, no password may log in as a trust's user.
    user.passwordHash = fastHash(generatePassword())
    return { line, user, password: undefined }
  }
  if (cells.previousHash !== undefined) {
    user.previousHash = checkedText('the previous password hash', cells.previousHash, hashProblem)
    user.previousUntil = readTime('previous_until', cells.previousUntil).slice(0, -3) + 'Z'
    user.previousTokenVersion = newTokenVersion()
  }
  return { line, user, password }
}

/** The cells are there only where the row is trusted with them. The rules are the API's. */
function readAccess({ group, scopes }: Cells): Access {
  const list = typeof scopes === 'string' ? scopes.split(' ').filter(Boolean) : scopes
  try {
    return checkAccess({ group, scopes: list })
  } catch (error) {
    if (!(error instanceof FleetAuthError)) throw error
    const { message } = error
    throw new RowProblem(message.charAt(0).toLowerCase() + message.slice(1).replace(FULL_STOP, ''))
  }
}

function readEarlierKeys({ joinedWith, earlierKeys: ids }: Cells): string[] {
  if (joinedWith === undefined) throw new RowProblem('earlier_keys needs joined_with beside it')
  if (!Array.isArray(ids)) throw new RowProblem("earlier_keys must be an array of join keys' ids")
  return ids.map((id) => checkedText('each of earlier_keys', id, keyIdProblem))
}

function readBan({ banAt, banBy, banReason, banBatch }: Cells, tokenVersion: string): BanColumns {
  return {
    banAt: readTime('ban_at', banAt).slice(0, -3) + 'Z',
    banBy: checkedText('ban_by', banBy, plainTextProblem),
    banReason: usableReason(banReason) ?? null,
    banBatch: banBatch === undefined ? null : checkedText('ban_batch', banBatch, batchProblem),
    banTokenVersion: tokenVersion
  }
}

function readActive({ active, banned }: Cells): boolean {
  if (BANNED_STATUS.test(wordIn(active))) return false
  const allowed = active === undefined || meansActive(active) || readFlag('active', active)
  return allowed && (banned === undefined || !readFlag('banned', banned))
}

function readFlag(field: string, value: unknown): boolean {
  const word = wordIn(value)
  if (!YES.test(word) && !NO.test(word)) {
    throw new RowProblem(`"${field}" is neither yes nor no: write true or false`)
  }
  return YES.test(word)
}
