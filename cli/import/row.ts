import type { UserRow } from '../../entities/user.js'
import { agentIdProblem, nameProblem, passwordProblem, type Rule } from '../../plugins/fields.js'
import { hashProblem, looksLikeHash } from '../../plugins/passwords/hashes.js'
import { newGeneration, newUserRow } from '../../plugins/users/rows.js'
import { type Column, RowProblem } from './columns.js'
import { readTime } from './times.js'

type Cells = Partial<Record<Column, unknown>>

export interface Newcomer {
  line: number
  user: UserRow
  /** A clear password, from which `user.passwordHash` has yet to be made. */
  password: string | undefined
}

const YES = /^(true|t|yes|y|1|on|x|wahr|ja|vrai|oui|verdadero|s[ií])$/
const NO = /^(false|f|no|n|0|off|falsch|nein|faux|non|falso)$/

export function meansActive (value: unknown): boolean {
  const word = String(value).trim().toLowerCase()
  return word === 'active' || word === 'enabled' || YES.test(word)
}

function text (field: string, value: unknown, rule: Rule, normalise = false): string {
  if (typeof value !== 'string') throw new RowProblem(`${field} is not a string: put it in quotes`)
  const result = normalise ? value.normalize() : value
  const problem = rule(result)
  if (problem !== undefined) throw new RowProblem(`${field} ${problem}`)
  return result
}

export function readName (cells: Cells): string {
  if (cells.user === undefined) throw new RowProblem('there is no user name')
  return text('the user name', cells.user, nameProblem, true)
}

export function readNewcomer (line: number, name: string, cells: Cells): Newcomer {
  const { hash, password } = readSecret(cells)
  const user = newUserRow(name, hash, cells.agentId === undefined ? null : text('the agent id', cells.agentId, agentIdProblem))
  user.active = readActive(cells)
  if (cells.createdAt !== undefined) user.createdAt = readTime('the creation time', cells.createdAt)
  if (cells.previousHash !== undefined) {
    user.previousHash = text('the previous password hash', cells.previousHash, hashProblem)
    user.previousUntil = readTime('previous_until', cells.previousUntil).slice(0, -3) + 'Z'
    user.previousGeneration = newGeneration()
  }
  return { line, user, password }
}

function readSecret ({ hash, password }: Cells): { hash: string, password?: string } {
  if (hash === undefined && password === undefined) throw new RowProblem('there is no password and no hash')
  if (hash !== undefined && password !== undefined) throw new RowProblem('there is both a password and a hash: keep one')
  // Taken for a clear password, a hash would itself become the password.
  if (hash !== undefined || (typeof password === 'string' && looksLikeHash(password))) return { hash: text('the password hash', hash ?? password, hashProblem) }
  if (/^[*•]+$/.test(String(password))) throw new RowProblem('the password is a row of stars, which only hides the real one')
  return { hash: '', password: text('the password', password, passwordProblem, true) }
}

function readActive ({ active, banned }: Cells): boolean {
  const word = String(active).trim().toLowerCase()
  if (/^(inactive|disabled|banned|blocked|suspended)$/.test(word)) return false
  const allowed = active === undefined || meansActive(active) || readFlag('active', active)
  return allowed && (banned === undefined || !readFlag('banned', banned))
}

function readFlag (field: string, value: unknown): boolean {
  const word = String(value).trim().toLowerCase()
  if (!YES.test(word) && !NO.test(word)) throw new RowProblem(`"${field}" is neither yes nor no: write true or false`)
  return YES.test(word)
}
