import { isoTime } from '../../core/clock.js'
import { FleetAuthError } from '../../core/errors.js'
import type { ChangeAction } from '../../core/types.js'
import { type Access, missingScope, splitScopes } from '../../core/users/groups-and-scopes.js'
import { noSuchUser } from '../../core/users/names.js'
import { trustNameIn } from '../../core/users/trust-names.js'
import type { TrustRow } from '../../entities/trust.js'
import type { UserRow } from '../../entities/user.js'
import { newTokenVersion, NO_BAN, NO_PREVIOUS_PASSWORD } from '../queries/users.js'
import { bannedAgain, withBan, withTokenVersion } from './bans.js'
import type { OldAndNew, UnitOfWork } from './unit-of-work.js'

// Each change to a user, for one user and for many alike. Each gives whether it changed anything.

/** A field that is undefined stays as it is. */
export interface Patch extends Access {
  active?: boolean | undefined
  agentId?: string | null | undefined
}

export interface PatchOptions {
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

export function requireUser(unit: UnitOfWork, name: string): UserRow {
  const row = unit.users.get(name)
  if (row === undefined) throw noSuchUser()
  return row
}

export function addUser(unit: UnitOfWork, row: UserRow): boolean {
  unit.users.set(row.name, row.active ? row : withBan(row, unit.by, unit.at))
  unit.record('user.create', row.name)
  if (!row.active) unit.record('user.ban', row.name)
  return true
}

/** What a patch would do to a user. */
export function actionsOf(row: Patch, patch: Patch): ChangeAction[] {
  const differs = (field: keyof Patch): boolean => {
    return patch[field] !== undefined && patch[field] !== (row[field] ?? null)
  }
  const actions = FIELDS.filter(differs).map((field) => ACTION_BY_FIELD[field])
  if (!differs('active')) return actions
  return [patch.active ? 'user.unban' : 'user.ban', ...actions]
}

export function takesScopeAway(row: Access, { scopes }: Access): boolean {
  if (scopes === undefined) return false
  return missingScope(scopes ?? undefined, splitScopes(row.scopes)) !== undefined
}

/** Lifting a ban ends tokens too, which costs nothing and covers a user imported as banned. */
export function patchUser(
  unit: UnitOfWork,
  name: string,
  patch: Patch,
  { keepsTokens = false, isByName = true }: PatchOptions = {}
): boolean {
  if (patch.active === false && !requireUser(unit, name).active) {
    banAgain(unit, name, isByName)
  }
  const row = requireUser(unit, name)
  const actions = actionsOf(row, patch)
  if (actions.length === 0) return false

  const bansOrUnbans = patch.active === !row.active
  const keeps = keepsTokens && !bansOrUnbans && !takesScopeAway(row, patch)
  const patched = keeps ? { ...row } : withTokensEnded(row, unit)
  if (patch.active !== undefined) patched.active = patch.active
  for (const field of FIELDS) if (patch[field] !== undefined) patched[field] = patch[field]
  if (patched.active) unit.users.set(name, { ...patched, ...NO_BAN })
  else unit.users.set(name, bansOrUnbans ? withBan(patched, unit.by, unit.at) : patched)
  recordActions(unit, actions, row)
  return true
}

/** For a user whose row the unit of work has just changed from `before`. */
export function recordActions(unit: UnitOfWork, actions: ChangeAction[], before: UserRow): void {
  const after = requireUser(unit, before.name)
  for (const action of actions) {
    unit.record(action, before.name, undefined, oldAndNew(action, before, after))
  }
}

function oldAndNew(action: ChangeAction, before: UserRow, after: UserRow): OldAndNew | undefined {
  const field = FIELDS.find((each) => ACTION_BY_FIELD[each] === action)
  if (field === 'scopes') return { old: splitScopes(before.scopes), new: splitScopes(after.scopes) }
  return field && { old: before[field], new: after[field] }
}

function banAgain(unit: UnitOfWork, name: string, isByName: boolean): void {
  const row = requireUser(unit, name)
  const again = bannedAgain(row, unit, isByName)
  if (again === row) return
  unit.users.set(name, again)
  unit.record('user.ban', name)
}

export function endTokens(unit: UnitOfWork, name: string): boolean {
  unit.users.set(name, withTokensEnded(requireUser(unit, name), unit))
  unit.record('user.end_tokens', name)
  return true
}

/** Brings a trust's user up to date with that trust, or with its deletion. */
export function matchTrust(unit: UnitOfWork, name: string, trust: TrustRow | undefined): boolean {
  const row = requireUser(unit, name)
  const trustVersion = trust?.version ?? null
  if (row.trustVersion === trustVersion) return false
  unit.users.set(name, { ...row, trustVersion })
  const access = { groupName: trust?.groupName, scopes: trust?.scopes }
  return patchUser(unit, name, access) || endTokens(unit, name)
}

export function refuseIfOfTrust({ joinedWith }: UserRow): void {
  const trust = trustNameIn(joinedWith)
  if (trust === undefined) return
  const message =
    `The trust ${trust} made this user, so it cannot have a password or be replaced. ` +
    'Change the trust, or ban or delete the user.'
  throw new FleetAuthError('invalid_field', message)
}

export function setPassword(unit: UnitOfWork, name: string, hash: string, grace: number): boolean {
  unit.users.set(name, withPassword(requireUser(unit, name), hash, grace))
  unit.record('user.password', name)
  return true
}

export function deleteUser(unit: UnitOfWork, name: string): boolean {
  requireUser(unit, name)
  unit.users.set(name, undefined)
  unit.record('user.delete', name)
  return true
}

/** The old password and its tokens go on for `grace` seconds. */
export function withPassword(row: UserRow, passwordHash: string, grace: number): UserRow {
  refuseIfOfTrust(row)
  const previous = {
    previousHash: row.passwordHash,
    previousTokenVersion: row.tokenVersion,
    previousUntil: isoTime(Date.now() + grace * 1000)
  }
  const rotation = grace > 0 ? previous : NO_PREVIOUS_PASSWORD
  return { ...withTokenVersion(row, newTokenVersion()), passwordHash, ...rotation }
}

/** This includes the tokens of an old password that is in its password grace. */
function withTokensEnded(row: UserRow, { tokenVersion }: UnitOfWork): UserRow {
  const ended = withTokenVersion(row, tokenVersion)
  if (ended.previousTokenVersion) ended.previousTokenVersion = newTokenVersion()
  return ended
}
