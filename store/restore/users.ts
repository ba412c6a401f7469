// Decides what a restore does to one user. Where the databases disagree, the stricter one wins.
import { trustNameIn } from '../../core/users/trust-names.js'
import type { ChangeRow } from '../../entities/change.js'
import type { BanColumns, UserRow } from '../../entities/user.js'
import { newTokenVersion, NO_BAN } from '../queries/users.js'
import { hasKnownBan } from '../writes/bans.js'
import { banAtDeletion } from './history.js'
import type { Pair } from './tables.js'

export type UserDifference =
  /** Deleted since the backup, and now able to log in again. */
  | 'comeBack'
  /** Made since the backup, and not banned. */
  | 'lost'
  | 'olderPassword'
  /** Deleted since the backup while they were banned. They come back banned. */
  | 'comeBackBanned'
  /** Banned in the backup, and unbanned since. They are banned again. */
  | 'bannedAgain'

export interface UserOutcome {
  differences: UserDifference[]
  /** The row to store, where it is not the backup's. It is banned, or has its tokens ended. */
  row?: UserRow | undefined
}

type Ban = Omit<BanColumns, 'banTokenVersion'>

const BAN_FIELDS = ['banAt', 'banBy', 'banReason', 'banBatch'] as const
const IN_TOKENS = ['agentId', 'groupName', 'scopes', 'trustVersion'] as const
const ENDS_TOKENS = ['user.ban', 'user.end_tokens', 'user.password']

/** Most users are the same in both, and need no look at the audit trails. */
export function needsHistory({ old, restored }: Pair<UserRow>): boolean {
  return Boolean(restored?.active) && old?.tokenVersion !== restored?.tokenVersion
}

export function outcomeOf(
  { old, restored }: Pair<UserRow>,
  history: Record<'old' | 'restored', ChangeRow[]>
): UserOutcome {
  if (restored === undefined) {
    // A trust's user is made again by its next login.
    if (old?.active !== false) return { differences: trustNameIn(old?.joinedWith) ? [] : ['lost'] }
    // The first format had no time of arrival.
    const arrivedAt = old.arrivedAt ?? new Date().toISOString()
    return { differences: [], row: banned({ ...old, arrivedAt }, banOf(old)) }
  }

  const differences: UserDifference[] = []
  const wasRehashed = old?.tokenVersion === restored.tokenVersion
  const hasPassword = trustNameIn(restored.joinedWith) === undefined
  if (old && hasPassword && old.passwordHash !== restored.passwordHash && !wasRehashed) {
    differences.push('olderPassword')
  }
  if (old?.active === false) {
    const ban = banOf(old)
    const isKept =
      !restored.active && BAN_FIELDS.every((field) => ban[field] === banOf(restored)[field])
    return { differences, row: isKept ? undefined : banned(restored, ban) }
  }
  if (!restored.active) {
    return { differences: [...differences, old ? 'bannedAgain' : 'comeBackBanned'] }
  }

  // Also where the name has been given out again, since the backup has the banned password.
  const lastBan = banAtDeletion(history.old)
  if (lastBan) {
    const { at: banAt, actor: banBy, reason: banReason, batch: banBatch } = lastBan
    const row = banned(restored, { banAt, banBy, banReason, banBatch })
    return { differences: [...differences, 'comeBackBanned'], row }
  }

  if (old === undefined) differences.push('comeBack')
  const hasEndedTokens = old
    ? old.tokenVersion !== restored.tokenVersion
    : history.old.some(({ action }) => ENDS_TOKENS.includes(action))
  // A user that has changed here since, as in an earlier run, must not go back to an old version.
  if (!hasEndedTokens || history.restored.length > 0) return { differences }
  // Today's tokens go on working, unless they claim what the restore takes back.
  const claimsSame = old && IN_TOKENS.every((field) => old[field] === restored[field])
  return { differences, row: withTokensEnded(restored, claimsSame ? old.tokenVersion : undefined) }
}

/** Ends the tokens that a user has under a version of its trust which is not among these. */
export function ifBehindTrust(
  row: UserRow | undefined,
  versions: Set<string>
): UserRow | undefined {
  if (!row?.active || !row.trustVersion || versions.has(row.trustVersion)) return undefined
  return { ...withTokensEnded(row), trustVersion: null }
}

function banOf(row: UserRow): Ban {
  const { banAt, banBy, banReason, banBatch } = hasKnownBan(row) ? row : NO_BAN
  return { banAt, banBy, banReason, banBatch }
}

function banned(row: UserRow, ban: Ban): UserRow {
  const ended = withTokensEnded(row)
  return { ...ended, ...ban, active: false, banTokenVersion: ban.banAt && ended.tokenVersion }
}

function withTokensEnded(row: UserRow, tokenVersion = newTokenVersion()): UserRow {
  const previousTokenVersion = row.previousTokenVersion && newTokenVersion()
  return { ...row, tokenVersion, previousTokenVersion }
}
