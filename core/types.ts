// The package exports every type here, so each name is kept once it is released.

/** Seconds, or a number with s, m, h, d or w, such as `'15m'`. */
export type Duration = number | string

/** A set of routes that the option `routes` can mount. */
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
  | 'password'
  | 'api-keys'
  | 'checker'
  | 'discovery'
  | 'console'
  | 'trusts'

/** The bearer of a valid token. */
export interface Agent {
  user: string
  /** As an admin recorded it, never as the agent declared it. */
  agentId: string | undefined
  tokenId: string
  expiresAt: Date
  /** These two are the token's own, and absent where it has none. */
  group?: string
  scopes?: string[]
}

/** A machine's account. Each optional member is absent where there is nothing to say. */
export interface User {
  user: string
  active: boolean
  agentId: string | undefined
  createdAt: Date
  group?: string
  scopes?: string[]
  /** The id of the join key that last let it in, or `trust:NAME`. */
  joinedWith?: string
  /** Its last good login or token check. It may be ten minutes behind. */
  lastSeenAt?: Date
  /** Where it last logged in from. */
  lastAddress?: string
  /** While its latest login was refused. */
  lastRefusal?: { at: Date; reason: RefusedLogin['reason']; address: string }
  oldPasswordInUse?: boolean
  /** While its old password still works. */
  passwordGraceEndsAt?: Date
  /** While it is banned, and these are known. */
  ban?: { at: Date; by: string; reason: string | null; batch: string | null }
  /** It has sent an ended token since its latest login, and so may be stuck. */
  endedTokenInUse?: boolean
  /** What its agent said at its latest login. */
  agentVersion?: string
  /** In the last day, several machines have logged in as this user. */
  cloned?: boolean
}

/** A user's group and scopes. `''` and `[]` clear them. Changing either ends the user's tokens. */
export interface UserAccess {
  group?: string | undefined
  scopes?: readonly string[] | undefined
}

/** What a change to many users sets. To add or remove scopes leaves a user's others as they are. */
export interface AccessUpdate extends UserAccess {
  addScopes?: readonly string[] | undefined
  removeScopes?: readonly string[] | undefined
}

/** What can be set on a user, apart from its password. */
export interface UserFields extends UserAccess {
  agentId?: string | undefined
  active?: boolean | undefined
}

/** Picks users. All conditions that are given must hold. */
export interface UserFilter {
  active?: boolean | undefined
  prefix?: string | undefined
  group?: string | undefined
  scope?: string | undefined
  joinedWith?: string | undefined
  /** The batch of a ban. Lifting the bans of these users undoes that one, and no other. */
  bannedIn?: string | undefined
  /** A part of the name, with ASCII letters in either case. */
  search?: string | undefined
  createdAfter?: Date | string | undefined
  /** An hour or more. A user never seen counts from when it came into this database. */
  unseenFor?: Duration | undefined
  oldPasswordInUse?: boolean | undefined
}

/** The users that a change to many is for. */
export interface Selection {
  /** An empty or undefined value is refused, so that a mistake cannot pick more users. */
  where: (UserFilter & { users?: readonly string[] }) | { all: true }
  /** Changes nothing, and counts what would change. */
  dryRun?: boolean | undefined
}

/** What a change to many users did, or in a dry run would do. */
export interface SelectionResult {
  matched: number
  changed: number
  /** The first 20 names that matched. */
  sample: string[]
  /** The first 20 names that change. */
  changing?: string[]
  /** Names this call, where it changed any user. */
  batch?: string
  /** After a ban by group: how many join keys can still let machines into it. */
  liveKeys?: number
  /** After a ban by group: the names of the trusts that can still let workloads into it. */
  liveTrusts?: string[]
}

/** What revoking a join key did to the users that had joined with it. */
export interface KeyRevocation extends Pick<SelectionResult, 'changing' | 'batch'> {
  banned: number
}

/** Counts of users, for the whole fleet and by group. */
export interface FleetSummary {
  users: number
  banned: number
  refused: number
  /** The active users that `unseenFor: '1d'` picks. */
  silent?: number
  endedTokenInUse?: number
  cloned?: number
  /** Each user counts in one of these. */
  seen: Record<'hour' | 'day' | 'week' | 'earlier' | 'never', number>
  /** The 100 largest. */
  groups: Array<{ group: string; users: number; banned: number; seenDay: number; silent?: number }>
}

/** The terms of a new join key. Its machines get its group and scopes. */
export interface JoinKeyFields extends UserAccess {
  /** What the names of its machines must begin with. */
  prefix?: string | undefined
  /** Default: 1. */
  uses?: number | undefined
  /** Default: `'24h'`. */
  ttl?: Duration | undefined
  /** For a re-imaged machine: the one existing user that gets a new password by this key. */
  user?: string | undefined
  note?: string | undefined
  /** Its users are deleted once they have not been seen for this long: an hour or more. */
  deleteAfter?: Duration | undefined
}

/** A key with which machines create their own users. Its secret is not among these fields. */
export interface JoinKey {
  id: string
  group: string | null
  scopes: string[]
  prefix: string | null
  user: string | null
  note: string | null
  uses: number
  used: number
  revoked: boolean
  createdAt: Date
  createdBy: string
  expiresAt: Date
  /** In seconds. */
  deleteAfter?: number | null
}

/** By claim's name or JSON Pointer: the text that it must be, or a list of which one must match. */
export type TrustClaims = Record<string, string | readonly string[]>

/** Says which tokens of a platform, such as Kubernetes, may log in. Its users get its access. */
export interface TrustFields extends UserAccess {
  /** Must equal the token's `iss`. */
  issuer: string
  /** Must be in the token's `aud`. */
  audience: string
  /** All must hold. A value may end in `:*` or `/*`. */
  claims: TrustClaims
  /** The issuer's public keys. Without them, they come by OpenID discovery. */
  jwks?: { keys: readonly object[] } | undefined
  /** For discovery: the CA of the issuer's server, as PEM. */
  issuerCa?: string | undefined
  /** The claim that tells one workload from another. Default: `'sub'`. */
  userClaim?: string | undefined
  /** Default: 10,000. */
  maxUsers?: number | undefined
  /** An hour or more. Its users are deleted once they have not been seen for this long. */
  deleteAfter?: Duration | undefined
}

/** A rule by which workloads log in with their platform's tokens, and need no password. */
export interface Trust {
  name: string
  issuer: string
  audience: string
  claims: TrustClaims
  jwks: { keys: object[] } | null
  issuerCa: string | null
  userClaim: string
  group: string | null
  scopes: string[]
  maxUsers: number
  /** In seconds. */
  deleteAfter: number | null
  createdAt: Date
  createdBy: string
}

/** Decides which routes an API key may call. */
export type ApiKeyRole = 'admin' | 'viewer' | 'provisioner' | 'checker'

/** The terms of a new API key. */
export interface ApiKeyFields {
  /** What the key does has the actor `api-key:<name>`. */
  name: string
  role: ApiKeyRole
  /** Default: `'90d'`. A checker's key does not expire by default. */
  ttl?: Duration | undefined
  /** For a provisioner: the groups of its join keys. The default is the first by name. */
  groups?: readonly string[] | undefined
  /** For a provisioner: the scopes that its join keys may have. */
  scopes?: readonly string[] | undefined
}

/** A key with which a program calls the server. Its secret is not among these fields. */
export interface ApiKey {
  id: string
  name: string
  role: ApiKeyRole
  groups: string[]
  scopes: string[]
  revoked: boolean
  createdAt: Date
  createdBy: string
  expiresAt: Date | null
  /** It may be ten minutes behind. */
  lastUsedAt: Date | null
}

/** What a machine logs in with. Only a hash of the password is stored. */
export interface UserCredentials {
  user: string
  password: string
}

/** A single token on the blacklist. */
export interface BannedToken {
  tokenId: string
  user: string
  expiresAt: Date
}

/** What a row of the audit trail records. Later releases may add actions. */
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
  | 'user.group'
  | 'user.scopes'
  | 'user.join'
  | 'key.create'
  | 'key.revoke'
  | 'api_key.create'
  | 'api_key.revoke'
  | 'trust.create'
  | 'trust.update'
  | 'trust.delete'
  | 'backup.restore'
  | 'token.ban'
  | 'token.revoke'

/** A row of the audit trail. */
export interface Change {
  /** Give it as `since` to read the rows after this one. */
  id?: string
  at: Date
  actor: string
  address: string | null
  action: ChangeAction
  /** Null for an import, which has one row for all its users, and for most keys. */
  user: string | null
  /** The key's id, for `user.join` and for what is done to a key. A trust's is `trust:NAME`. */
  key?: string
  /** Shared by the rows of one change to many users. */
  batch?: string
  /** Of a ban. */
  reason?: string
  /** The id of the API key that made the change. */
  apiKey?: string
  /** Before and after a change of group, scopes or agent id. */
  old?: string | string[] | null
  new?: string | string[] | null
  /** In a folded list: how many rows of its batch this one represents. */
  count?: number
}

/** A login that was refused, and why. */
export interface RefusedLogin {
  kind: 'agent' | 'admin'
  /** Absent where the name sent is no valid name, or looks like a secret. */
  user: string | undefined
  address: string
  reason: 'no_credentials' | 'unknown_name' | 'wrong_password' | 'banned' | 'throttled'
}

/** The events that a host can listen to, and what each listener is given. */
export interface FleetAuthEvents {
  change: Change
  loginRefused: RefusedLogin
}

/** Who the audit trail names for a change. The default actor is `'host'`. */
export interface Author {
  actor?: string | undefined
  address?: string | undefined
}

/** Asks for one page of a list. */
export interface PageQuery {
  /** 1 to 10,000. Default: 100. */
  limit?: number | undefined
  /** The `next` of the page before. */
  after?: string | undefined
}

/** One page of a list. */
export interface Page<Item> {
  items: Item[]
  /** Set while there is more. */
  next: string | undefined
  /** Of all pages, where a count was asked for. */
  total?: number
  /** Of the audit trail with `since`: the next `since`, also where this page is empty. */
  lastId?: string
}
