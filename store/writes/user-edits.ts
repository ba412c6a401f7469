import { isoTime } from '../../core/clock.js'
import type { ChangeAction } from '../../core/types.js'
import { type Access, missingScope, splitScopes } from '../../core/users/groups-and-scopes.js'
import { noSuchUser } from '../../core/users/names.js'
import type { UserRow } from '../../entities/user.js'
import { newGeneration, NO_BAN, NO_PREVIOUS_PASSWORD } from '../queries/users.js'
import { bannedAgain, withBan, withGeneration } from './bans.js'
import type { Draft } from './draft.js'

// Each change to a user, for one user and for many alike. Each gives whether it changed anything.

/** A field that is undefined stays as it is. */
export interface Amendment extends Access {
  active?: boolean | undefined
  agentId?: string | null | undefined
}

export interface Manner {
  /** It does not count where a ban is made or lifted, or a scope is taken away. */
  keepsTokens?: boolean
  /** False for users that a filter picked. */
  isByName?: boolean
}

const ACTION_BY_FIELD = {
  agentId: 'user.agent_id',
  groupName: 'user.group',
  scopes: 'user.scopes'
} as const
const FIELDS = Object.keys(ACTION_BY_FIELD) as Array<keyof typeof ACTION_BY_FIELD>

export function requireUser(draft: Draft, name: string): UserRow {
  const row = draft.users.get(name)
  if (row === undefined) throw noSuchUser()
  return row
}

export function addUser(draft: Draft, row: UserRow): boolean {
  draft.users.set(row.name, row.active ? row : withBan(row, draft.by, draft.at))
  draft.record('user.create', row.name)
  if (!row.active) draft.record('user.ban', row.name)
  return true
}

/** What an amendment would do to a user. */
export function actionsOf(row: Amendment, amendment: Amendment): ChangeAction[] {
  const differs = (field: keyof Amendment): boolean => {
    return amendment[field] !== undefined && amendment[field] !== (row[field] ?? null)
  }
  const actions = FIELDS.filter(differs).map((field) => ACTION_BY_FIELD[field])
  if (!differs('active')) return actions
  return [amendment.active ? 'user.unban' : 'user.ban', ...actions]
}

export function takesScopeAway(row: Access, { scopes }: Access): boolean {
  if (scopes === undefined) return false
  return missingScope(scopes ?? undefined, splitScopes(row.scopes)) !== undefined
}

/** Lifting a ban ends tokens too, which costs nothing and covers a user imported as banned. */
export function amendUser(
  draft: Draft,
  name: string,
  amendment: Amendment,
  { keepsTokens = false, isByName = true }: Manner = {}
): boolean {
  if (amendment.active === false && !requireUser(draft, name).active) {
    banAgain(draft, name, isByName)
  }
  const row = requireUser(draft, name)
  const actions = actionsOf(row, amendment)
  if (actions.length === 0) return false

  const turns = amendment.active === !row.active
  const keeps = keepsTokens && !turns && !takesScopeAway(row, amendment)
  const amended = keeps ? { ...row } : withTokensEnded(row, draft)
  if (amendment.active !== undefined) amended.active = amendment.active
  for (const field of FIELDS) if (amendment[field] !== undefined) amended[field] = amendment[field]
  if (amended.active) draft.users.set(name, { ...amended, ...NO_BAN })
  else draft.users.set(name, turns ? withBan(amended, draft.by, draft.at) : amended)
  for (const action of actions) draft.record(action, name)
  return true
}

function banAgain(draft: Draft, name: string, isByName: boolean): void {
  const row = requireUser(draft, name)
  const again = bannedAgain(row, draft, isByName)
  if (again === row) return
  draft.users.set(name, again)
  draft.record('user.ban', name)
}

export function endTokens(draft: Draft, name: string): boolean {
  draft.users.set(name, withTokensEnded(requireUser(draft, name), draft))
  draft.record('user.end_tokens', name)
  return true
}

export function setPassword(draft: Draft, name: string, hash: string, grace: number): boolean {
  draft.users.set(name, withPassword(requireUser(draft, name), hash, grace))
  draft.record('user.password', name)
  return true
}

export function deleteUser(draft: Draft, name: string): boolean {
  requireUser(draft, name)
  draft.users.set(name, undefined)
  draft.record('user.delete', name)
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
  return { ...withGeneration(row, newGeneration()), passwordHash, ...rotation }
}

/** Also those that were got with an old password in its grace. */
function withTokensEnded(row: UserRow, { generation }: Draft): UserRow {
  const ended = withGeneration(row, generation)
  if (ended.previousGeneration) ended.previousGeneration = newGeneration()
  return ended
}
