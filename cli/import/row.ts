// Turns the cells of one row, from any format, into a user.
import { agentIdProblem, nameProblem, plainTextProblem } from '../../core/api/fields.js'
import { hashProblem } from '../../core/passwords/hashes.js'
import { batchProblem, usableReason } from '../../core/users/bans.js'
import type { BanColumns } from '../../entities/user.js'
import type { UserWithKeys } from '../../store/queries/rejoins.js'
import { newTokenVersion, newUserRow } from '../../store/queries/users.js'
import { readAccess } from './access.js'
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
  const user = newUserRow(name, hash, null)
  if (cells.agentId !== undefined) {
    user.agentId = checkedText('the agent id', cells.agentId, agentIdProblem)
  }
  Object.assign(user, readAccess(cells))
  user.active = readActive(cells)
  if (!user.active && cells.banAt !== undefined) {
    Object.assign(user, readBan(cells, user.tokenVersion))
  }
  if (cells.createdAt !== undefined) user.createdAt = readTime('the creation time', cells.createdAt)
  if (cells.previousHash !== undefined) {
    user.previousHash = checkedText('the previous password hash', cells.previousHash, hashProblem)
    user.previousUntil = readTime('previous_until', cells.previousUntil).slice(0, -3) + 'Z'
    user.previousTokenVersion = newTokenVersion()
  }
  return { line, user, password }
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
