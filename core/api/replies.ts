// What the admins' routes reply with. The commands print these, and the console reads them.
import type { ApiKey, FleetSummary, JoinKey, SelectionResult } from '../types.js'

export interface ListedUserReply {
  user: string
  active: boolean
  /** UTC, with no zone letter. */
  created_at: string
}

export interface UserReply extends ListedUserReply {
  'agent-id': string | null
  group: string | null
  scopes: string[]
  joined_with: string | null
  last_seen_at: string | null
  last_address: string | null
  last_refusal: { at: string; reason: string; address: string } | null
  old_password_in_use: boolean
  /** An older server lacks the optional members, here and below. */
  ban?: { at: string; by: string; reason: string | null; batch: string | null } | null
  ended_token_in_use?: boolean
}

export interface CredentialsReply {
  'user-name': string
  user: string
  password: string
}

export interface SummaryReply extends Omit<FleetSummary, 'groups' | 'endedTokenInUse'> {
  ended_token_in_use?: number
  groups: Array<{ group: string; users: number; banned: number; seen_day: number; silent?: number }>
  role: 'admin' | 'viewer'
}

export interface SelectionReply extends Omit<SelectionResult, 'liveKeys'> {
  live_keys?: number
}

export interface JoinKeyReply extends Omit<JoinKey, 'createdAt' | 'createdBy' | 'expiresAt'> {
  created_at: string
  created_by: string
  expires_at: string
}

export interface ApiKeyReply extends Pick<
  ApiKey,
  'id' | 'name' | 'role' | 'groups' | 'scopes' | 'revoked'
> {
  created_at: string
  created_by: string
  expires_at: string | null
  last_used_at: string | null
}

export interface SessionReply {
  name: string
  role: 'admin' | 'viewer'
  by_key: boolean
  expires_at: string | null
}

export interface ChangeReply {
  at: string
  actor: string
  address: string | null
  action: string
  user: string | null
  key?: string
  batch?: string
  reason?: string
  count?: number
}
