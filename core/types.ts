// The package exports every type here, so each name is kept once it is released.

/** Seconds, or a number with s, m, h, d or w, such as `'15m'`. */
export type Duration = number | string

export type RouteGroup =
  | 'session'
  | 'users'
  | 'blacklist'
  | 'verify'
  | 'oauth'
  | 'jwks'
  | 'audit'
  | 'proxy'
  | 'fleet'
  | 'join'

/** The bearer of a valid token. */
export interface Agent {
  user: string
  /** As an admin recorded it, never as the agent declared it. */
  agentId: string | undefined
  tokenId: string
  expiresAt: Date
}

export interface User {
  user: string
  active: boolean
  agentId: string | undefined
  createdAt: Date
}

export interface UserCredentials {
  user: string
  password: string
}

export interface BannedToken {
  tokenId: string
  user: string
  expiresAt: Date
}

/** Later releases may add actions. */
export type ChangeAction =
  | 'user.create'
  | 'user.ban'
  | 'user.unban'
  | 'user.agent_id'
  | 'user.password'
  | 'user.end_tokens'
  | 'user.delete'
  | 'user.rehash'
  | 'user.import'
  | 'token.ban'
  | 'token.revoke'

export interface Change {
  at: Date
  actor: string
  address: string | null
  action: ChangeAction
  /** Null for an import, which has one row for all its users. */
  user: string | null
}

export interface RefusedLogin {
  kind: 'agent' | 'admin'
  /** Absent where the name sent is no valid name, or looks like a secret. */
  user: string | undefined
  address: string
  reason: 'no_credentials' | 'unknown_name' | 'wrong_password' | 'banned' | 'throttled'
}

export interface FleetAuthEvents {
  change: Change
  loginRefused: RefusedLogin
}

/** Who the audit trail names for a change. The default actor is `'host'`. */
export interface Author {
  actor?: string | undefined
  address?: string | undefined
}

export interface PageQuery {
  /** 1 to 10,000. Default: 100. */
  limit?: number | undefined
  /** The `next` of the page before. */
  after?: string | undefined
}

export interface Page<Item> {
  items: Item[]
  /** Set while there is more. */
  next: string | undefined
}
