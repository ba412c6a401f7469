// Turns the plugins' results into the bodies that the admins' routes send.
import type {
  ApiKeyReply,
  ChangeReply,
  CredentialsReply,
  JoinKeyReply,
  ListedUserReply,
  SelectionReply,
  SummaryReply,
  UserReply
} from '../../core/api/replies.js'
import type {
  ApiKey,
  Change,
  FleetSummary,
  JoinKey,
  SelectionResult,
  UserCredentials
} from '../../core/types.js'
import { splitScopes } from '../../core/users/groups-and-scopes.js'
import type { DetailedUser, ListedUser } from '../../plugins/user-lists.js'

export function listedUserReply({ name, active, createdAt }: ListedUser): ListedUserReply {
  return { user: name, active, created_at: createdAt }
}

export function userReply(user: DetailedUser): UserReply {
  const { refusedAt: at, refusalReason: reason, refusalAddress: address } = user
  const { banAt, banBy: by, banReason, banBatch: batch } = user
  return {
    ...listedUserReply(user),
    'agent-id': user.agentId,
    group: user.groupName,
    scopes: splitScopes(user.scopes),
    joined_with: user.joinedWith,
    last_seen_at: user.seenAt,
    last_address: user.loginAddress,
    last_refusal: at && reason && address ? { at, reason, address } : null,
    old_password_in_use: user.oldPasswordInUse,
    ended_token_in_use: user.endedTokenInUse,
    ban: banAt && by ? { at: banAt, by, reason: banReason, batch } : null
  }
}

export function credentialsReply({ user, password }: UserCredentials): CredentialsReply {
  return { 'user-name': user, user, password }
}

export function summaryReply(summary: FleetSummary, role: SummaryReply['role']): SummaryReply {
  const groups = summary.groups.map(({ seenDay, ...rest }) => ({ ...rest, seen_day: seenDay }))
  const { endedTokenInUse = 0, ...counts } = summary
  return { ...counts, ended_token_in_use: endedTokenInUse, groups, role }
}

export function selectionReply({ liveKeys, ...rest }: SelectionResult): SelectionReply {
  return liveKeys === undefined ? rest : { ...rest, live_keys: liveKeys }
}

export function joinKeyReply({ createdAt, createdBy, expiresAt, ...rest }: JoinKey): JoinKeyReply {
  return {
    ...rest,
    created_at: createdAt.toISOString(),
    created_by: createdBy,
    expires_at: expiresAt.toISOString()
  }
}

export function apiKeyReply(key: ApiKey): ApiKeyReply {
  const { createdAt, createdBy, expiresAt, lastUsedAt, ...rest } = key
  return {
    ...rest,
    created_at: createdAt.toISOString(),
    created_by: createdBy,
    expires_at: expiresAt?.toISOString() ?? null,
    last_used_at: lastUsedAt?.toISOString() ?? null
  }
}

export function changeReply(change: Change): ChangeReply {
  return { ...change, at: change.at.toISOString() }
}
