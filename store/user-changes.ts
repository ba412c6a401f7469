import type { Access } from '../core/access.js'
import { isoTime } from '../core/clock.js'
import { noSuchUser } from '../core/names.js'
import type { ChangeAction } from '../core/types.js'
import type { UserRow } from '../entities/user.js'
import type { Ledger } from './ledger.js'
import { newGeneration, NO_PREVIOUS_PASSWORD } from './queries/users.js'

// Each change to a user, for one user and for many alike. Each gives whether it changed anything.

/** A field that is undefined stays as it is. */
export interface Amendment extends Access {
  active?: boolean | undefined
  agentId?: string | null | undefined
}

const ACTION_BY_FIELD = {
  agentId: 'user.agent_id',
  groupName: 'user.group',
  scopes: 'user.scopes'
} as const

export function requireUser(ledger: Ledger, name: string): UserRow {
  const row = ledger.users.get(name)
  if (row === undefined) throw noSuchUser()
  return row
}

export function addUser(ledger: Ledger, row: UserRow): boolean {
  ledger.users.set(row.name, row)
  ledger.record('user.create', row.name)
  if (!row.active) ledger.record('user.ban', row.name)
  return true
}

/** What an amendment would do to a user. */
export function actionsOf(row: Amendment, amendment: Amendment): ChangeAction[] {
  const differs = (field: keyof Amendment): boolean => {
    return amendment[field] !== undefined && amendment[field] !== (row[field] ?? null)
  }
  const fields = Object.keys(ACTION_BY_FIELD) as Array<keyof typeof ACTION_BY_FIELD>
  const actions = fields.filter(differs).map((field) => ACTION_BY_FIELD[field])
  if (!differs('active')) return actions
  return [amendment.active ? 'user.unban' : 'user.ban', ...actions]
}

/** Lifting a ban ends tokens too, which costs nothing and covers a user imported as banned. */
export function amendUser(ledger: Ledger, name: string, amendment: Amendment): boolean {
  const row = requireUser(ledger, name)
  const actions = actionsOf(row, amendment)
  if (actions.length === 0) return false
  const given = Object.entries(amendment).filter(([, value]) => value !== undefined)
  ledger.users.set(name, { ...withTokensEnded(row), ...Object.fromEntries(given) })
  for (const action of actions) ledger.record(action, name)
  return true
}

export function endTokens(ledger: Ledger, name: string): boolean {
  ledger.users.set(name, withTokensEnded(requireUser(ledger, name)))
  ledger.record('user.end_tokens', name)
  return true
}

export function setPassword(ledger: Ledger, name: string, hash: string, grace: number): boolean {
  ledger.users.set(name, withPassword(requireUser(ledger, name), hash, grace))
  ledger.record('user.password', name)
  return true
}

export function deleteUser(ledger: Ledger, name: string): boolean {
  requireUser(ledger, name)
  ledger.users.set(name, undefined)
  ledger.record('user.delete', name)
  return true
}

/** The old password and its tokens go on for `grace` seconds. */
export function withPassword(row: UserRow, passwordHash: string, grace: number): UserRow {
  const previous = {
    previousHash: row.passwordHash,
    previousGeneration: row.generation,
    previousUntil: isoTime(Date.now() + grace * 1000)
  }
  const rotation = grace > 0 ? previous : NO_PREVIOUS_PASSWORD
  return { ...row, passwordHash, generation: newGeneration(), ...rotation }
}

/** Also those that were got with an old password in its grace. */
function withTokensEnded(row: UserRow): UserRow {
  const previousGeneration = row.previousGeneration ? newGeneration() : null
  return { ...row, generation: newGeneration(), previousGeneration }
}
