// A ban's details in a user's row. An older replica knows nothing of them, and bans and unbans
// around them. So they count only beside the token version that they were written with.
import { withoutKeys } from '../../core/joining/key-format.js'
import { usableReason } from '../../core/users/bans.js'
import type { UserRow } from '../../entities/user.js'
import { NO_BAN } from '../queries/users.js'
import type { Actor, UnitOfWork } from './unit-of-work.js'

export function withReason(by: Actor, given: unknown): Actor {
  // Viewers read it, and the reason for a ban may well be a key that leaked.
  const reason = usableReason(typeof given === 'string' ? withoutKeys(given) : given)
  return reason === undefined ? by : { ...by, reason }
}

export function hasKnownBan({ active, tokenVersion, banTokenVersion }: UserRow): boolean {
  return !active && banTokenVersion === tokenVersion
}

export function withBan(row: UserRow, { actor, reason, batch }: Actor, at: string): UserRow {
  return {
    ...row,
    banAt: at,
    banBy: actor,
    banReason: reason ?? null,
    banBatch: batch ?? null,
    banTokenVersion: row.tokenVersion
  }
}

export function withTokenVersion(row: UserRow, tokenVersion: string): UserRow {
  return { ...row, tokenVersion, banTokenVersion: hasKnownBan(row) ? tokenVersion : null }
}

/**
 * For a user that is banned already. It leaves its batch, so that undoing that one does not lift
 * this ban too. Gives the same row where nothing changes, as for a repeat.
 */
export function bannedAgain(row: UserRow, { by, at }: UnitOfWork, isByName: boolean): UserRow {
  const { banBatch, banReason } = hasKnownBan(row) ? row : NO_BAN
  if (banBatch && banBatch === by.batch) return row
  if (isByName && by.reason !== undefined && by.reason !== banReason) {
    return withBan(row, { ...by, batch: undefined }, at)
  }
  return banBatch ? { ...row, banBatch: null } : row
}
