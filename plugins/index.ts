// What each plugin adds to our scope, and the order in which they start. A plugin may use those
// before it, and closes before they do.
import type { JoinTarget } from '../core/joining/join-command.js'
import type { Watchers } from '../core/memory/watchers.js'
import type { Passwords } from '../core/passwords/hasher.js'
import type { Claims } from '../core/tokens/claims.js'
import type { LastSeenBuffer } from '../core/users/last-seen.js'
import type { Database } from '../store/database.js'
import adminAuth, { type AdminAuth } from './admin-auth.js'
import apiKeys, { type ApiKeys } from './api-keys/index.js'
import audit, { type Audit } from './audit.js'
import basicCredentials, { type BasicCredentials } from './basic-credentials.js'
import blacklist, { type Blacklist } from './blacklist.js'
import bulkChanges, { type BulkChanges, type TrustChanges } from './bulk-changes.js'
import checkers, { type Checkers } from './checkers.js'
import consoleSessions, { type ConsoleSessions } from './console-sessions.js'
import counts, { type FleetCounts } from './counts.js'
import database from './database.js'
import events, { type Events } from './events.js'
import joinKeys, { type JoinKeys } from './join-keys.js'
import joinTarget from './join-target.js'
import joining, { type Joining } from './joining.js'
import jwt, { type Jwt } from './jwt.js'
import lastSeen from './last-seen.js'
import logins, { type Logins } from './login.js'
import pace, { type Pace } from './pace.js'
import passwords from './passwords.js'
import purge from './purge.js'
import rotation, { type Rotation } from './rotation.js'
import sweep from './sweep.js'
import tokens, { type Tokens } from './tokens.js'
import trusts, { type Trusts } from './trusts/index.js'
import trustLogins, { type TrustLogins } from './trust-logins.js'
import userLists, { type UserLists } from './user-lists.js'
import users, { type Users } from './users.js'
import watchers from './watchers.js'
import writes, { type Writes } from './writes.js'

declare module 'fastify' {
  interface FastifyInstance {
    fleetAdminAuth: AdminAuth
    fleetApiKeys: ApiKeys
    fleetAudit: Audit
    fleetBasicCredentials: BasicCredentials
    fleetBlacklist: Blacklist
    fleetBulkChanges: BulkChanges & TrustChanges
    fleetCheckers: Checkers
    fleetConsoleSessions: ConsoleSessions
    fleetCounts: FleetCounts
    fleetDatabase: Database
    fleetEvents: Events
    /** Resolves to whether all that waited in `fleetLastSeen` is stored. */
    fleetJoining: Joining
    fleetJoinKeys: JoinKeys
    /** Only the server sets it. Where it is empty, the console goes by its own address. */
    fleetJoinTarget: { current: Partial<JoinTarget> }
    fleetJwt: Jwt
    /** `flush` resolves to whether all that waited is stored. */
    fleetLastSeen: LastSeenBuffer & { flush: () => Promise<boolean> }
    fleetLogins: Logins
    fleetPace: Pace
    fleetPasswords: Passwords
    fleetRotation: Rotation
    fleetTokens: Tokens
    fleetTrustLogins: TrustLogins
    fleetTrusts: Trusts
    fleetUserLists: UserLists
    fleetUsers: Users
    fleetWatchers: Watchers<Claims>
    fleetWrites: Writes
  }
}

/**
 * Enough for a command that works on the database itself. Nothing here purges, as a command may not
 * know how long the server keeps its rows.
 */
export const ADMIN_PLUGINS = [
  events,
  database,
  writes,
  passwords,
  users,
  userLists,
  counts,
  bulkChanges,
  joinKeys,
  apiKeys,
  trusts,
  audit
]

export const ALL_PLUGINS = [
  ...ADMIN_PLUGINS,
  jwt,
  basicCredentials,
  lastSeen,
  joining,
  joinTarget,
  blacklist,
  tokens,
  watchers,
  checkers,
  pace,
  logins,
  trustLogins,
  rotation,
  consoleSessions,
  adminAuth,
  purge,
  sweep
]
