// A ban's details in a user's row. An older replica knows nothing of them, and bans and unbans
// around them. So they count only beside the generation that they were written with.
import { withoutKeys } from '../../core/joining/key-format.js'
import { usableReason } from '../../core/users/bans.js'
import type { UserRow } from '../../entities/user.js'
import { NO_BAN } from '../queries/users.js'
import type { Actor, Draft } from './draft.js'

export function withReason(by: Actor, given: unknown): Actor {
  // Viewers read it, and the reason for a ban may well be a key that leaked.
  const reason = usableReason(typeof given === 'string' ? withoutKeys(given) : given)
  return reason === undefined ? by : { ...by, reason }
}

export function hasKnownBan({ active, generation, banGeneration }: UserRow): boolean {
  return !active && banGeneration === generation
}

export function withBan(row: UserRow, { actor, reason, batch }: Actor, at: string): UserRow {
  return {
    ...row,
    banAt: at,
    banBy: actor,
    banReason: reason ?? null,
    banBatch: batch ?? null,
    banGeneration: row.generation
  }
}

export function withGeneration(row: UserRow, generation: string): UserRow {
  return { ...row, generation, banGeneration: hasKnownBan(row) ? generation : null }
}

/**
 * For a user that is banned already. It leaves its batch, so that undoing that one does not lift
 * this ban too. Gives the same row where nothing changes, as for a repeat.
 */
export function bannedAgain(row: UserRow, { by, at }: Draft, isByName: boolean): UserRow {
  const { banBatch, banReason } = hasKnownBan(row) ? row : NO_BAN
  if (banBatch && banBatch === by.batch) return row
  if (isByName && by.reason !== undefined && by.reason !== banReason) {
    return withBan(row, { ...by, batch: undefined }, at)
  }
  return banBatch ? { ...row, banBatch: null } : row
}
