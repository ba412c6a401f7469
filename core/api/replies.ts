// What the admins' routes reply with. The commands print these, and the console reads them.
import type { ApiKey, Change, FleetSummary, JoinKey, SelectionResult, Trust } from '../types.js'
import type { SnakeCase } from './spelling.js'

type DateAsText<Value> = Value extends Date ? string : Value

/** A method's result as its route sends it, with names in snake_case and dates as text. */
export type Reply<Result> = { [Name in keyof Result as SnakeCase<Name>]: DateAsText<Result[Name]> }

export type SelectionReply = Reply<SelectionResult>
export type JoinKeyReply = Reply<JoinKey>
export type ApiKeyReply = Reply<ApiKey>
export type TrustReply = Reply<Trust>
export type ChangeReply = Reply<Change>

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
  /** An older server lacks these four. */
  ban?: { at: string; by: string; reason: string | null; batch: string | null } | null
  ended_token_in_use?: boolean
  agent_version?: string | null
  cloned?: boolean
  /** Only while the old password still works. */
  password_grace_ends_at?: string
}

export interface CredentialsReply {
  'user-name': string
  user: string
  password: string
}

export interface SummaryReply extends Reply<Omit<FleetSummary, 'groups'>> {
  groups: Array<Reply<FleetSummary['groups'][number]>>
  role: 'admin' | 'viewer'
}

export interface SessionReply {
  name: string
  role: 'admin' | 'viewer'
  by_key: boolean
  expires_at: string | null
}
