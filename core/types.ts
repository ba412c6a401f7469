import type { FastifyReply, FastifyRequest } from 'fastify'

/** Seconds, or a number with s, m, h, d or w, such as `'15m'`. */
export type Duration = number | string

export type RouteGroup = 'session' | 'users' | 'blacklist' | 'verify' | 'oauth' | 'jwks' | 'audit'

export interface FleetAuthOptions {
  /** A SQLite path, `':memory:'`, or a `postgres://` URL. */
  database: string
  /** Signs tokens with HS512. 64 bytes or more. Give this or `privateKey`. */
  secret?: string | Uint8Array | undefined
  /** Signs tokens in place of `secret`: an Ed25519, P-256 or RSA key in PEM. */
  privateKey?: string | Uint8Array | undefined
  /** More secrets or PEM keys, accepted for checking only, while a key is being changed. */
  verifyKeys?: Array<string | Uint8Array> | undefined
  /** Admins' names and passwords. An Argon2 or bcrypt hash may stand for a password. */
  admins?: Record<string, string> | undefined
  /** Where the routes are mounted, such as `'/auth'`. */
  prefix?: string | undefined
  /** The groups of routes to mount. Default: `['session', 'users', 'blacklist']`. */
  routes?: readonly RouteGroup[] | undefined
  /** A token's lifetime. Default: `'1h'`. */
  tokenTtl?: Duration | undefined
  /** Default: `'poa_backend'`. */
  issuer?: string | undefined
  /** Default: the issuer. */
  audience?: string | undefined
  /** How often expired blacklist entries and old audit rows are deleted. Default: `'1d'`. */
  purgeInterval?: Duration | undefined
  /** How long audit rows are kept, at least. Default: `'365d'`. */
  auditRetention?: Duration | undefined
  /** Wrong passwords allowed for one name from one address in `guessWindow`. Default: 10. */
  guessLimit?: number | undefined
  /** Default: `'1m'`. */
  guessWindow?: Duration | undefined
  /** Tokens that one user may revoke through `/oauth/revoke` in a minute. Default: 30. */
  revokeLimit?: number | undefined
  /** Slow password checks that may wait. One address may hold a quarter of them. Default: 256. */
  hashQueueSize?: number | undefined
  /** How many users, and how many tokens, are remembered. Default: 50,000. */
  cacheSize?: number | undefined
}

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

/** Every method rejects with a `FleetAuthError`. One that ends tokens resolves once no replica accepts them. */
export interface FleetAuth {
  /** A hook that sets `request.agent` from the Bearer token, or sends the refusal. */
  requireAgent: (request: FastifyRequest, reply: FastifyReply) => Promise<void>
  /** A hook that lets an admin's Basic credentials pass, or sends the refusal. */
  requireAdmin: (request: FastifyRequest, reply: FastifyReply) => Promise<void>
  verify: (token: string) => Promise<Agent>

  /** A missing name or password is generated. `active: false` creates the user banned. */
  createUser: (
    fields?: {
      user?: string | undefined
      password?: string | undefined
      agentId?: string | undefined
      active?: boolean | undefined
    },
    by?: Author
  ) => Promise<UserCredentials>
  getUser: (user: string) => Promise<User>
  listUsers: (
    query?: PageQuery & { active?: boolean | undefined; prefix?: string | undefined }
  ) => Promise<Page<User>>
  /** `active: true` lifts a ban. A ban or a changed `agentId` ends the user's tokens for good. */
  updateUser: (
    user: string,
    fields: { active?: boolean | undefined; agentId?: string | undefined },
    by?: Author
  ) => Promise<void>
  banUser: (user: string, by?: Author) => Promise<void>
  deleteUser: (user: string, by?: Author) => Promise<void>
  /** The old password and its tokens work for `grace` more seconds. A missing password is generated. */
  setPassword: (
    user: string,
    fields?: { password?: string | undefined; grace?: number | undefined },
    by?: Author
  ) => Promise<UserCredentials>
  /** Ends every token so far. The user may log in again. */
  endTokens: (user: string, by?: Author) => Promise<void>
  banToken: (token: string, by?: Author) => Promise<void>
  listBannedTokens: (query?: PageQuery) => Promise<Page<BannedToken>>
  /** The audit trail of all replicas, newest first. */
  listChanges: (query?: PageQuery & { user?: string | undefined }) => Promise<Page<Change>>

  /** Listens to what happens in this process. Returns a function that stops listening. */
  on: <Name extends keyof FleetAuthEvents>(
    event: Name,
    listener: (event: FleetAuthEvents[Name]) => unknown
  ) => () => void
}
