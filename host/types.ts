// The public type of `fastify.fleetAuth`.
import type { FastifyReply, FastifyRequest } from 'fastify'
import type { FleetAuthError } from '../core/errors.js'
import type {
  AccessUpdate,
  Agent,
  ApiKey,
  ApiKeyFields,
  Author,
  BannedToken,
  Change,
  FleetAuthEvents,
  FleetSummary,
  JoinKey,
  JoinKeyFields,
  KeyRevocation,
  Page,
  PageQuery,
  Selection,
  SelectionResult,
  Trust,
  TrustFields,
  User,
  UserAccess,
  UserCredentials,
  UserFields,
  UserFilter
} from '../core/types.js'

export type Guard = (request: FastifyRequest, reply: FastifyReply) => Promise<void>

interface WithReason {
  /** Past 200 characters it is cut. */
  reason?: string | undefined
}

interface KeepingTokens {
  /** Leaves tokens alive, stating the old group and scopes until they expire. */
  keepTokens?: boolean | undefined
}

type Update<Fields> = Selection & KeepingTokens & { set: Fields }

type Sort = 'name' | 'last_seen' | 'created'

export interface Guards {
  /** A hook that sets `request.agent` from the Bearer token, or sends the refusal. */
  requireAgent: Guard
  /** Makes a hook like `requireAgent`, for tokens that have all of these scopes. */
  requireScope: (...scopes: string[]) => Guard
  /** A hook that lets an admin's Basic credentials or API key pass, or sends the refusal. */
  requireAdmin: Guard
  /** As `requireAgent`, but it only throws, so that @fastify/auth can try another. */
  authenticateAgent: Guard
  /** As `requireAdmin`, but it only throws. */
  authenticateAdmin: Guard
}

/**
 * Every method rejects with a `FleetAuthError`. One that ends tokens resolves once no replica
 * accepts them.
 */
export interface FleetAuth extends Guards {
  verify: (token: string) => Promise<Agent>
  /**
   * For a WebSocket or a stream. Calls the listener once, within a second of the token's end on any
   * replica, or after 30 seconds without the database. `agent` is `request.agent`, or what `verify`
   * gave. Returns a function that stops watching.
   */
  watch: (agent: Agent, listener: (error: FleetAuthError) => unknown) => () => void

  /** A missing name or password is generated. `active: false` creates the user banned. */
  createUser: (
    fields?: UserFields & { user?: string | undefined; password?: string | undefined },
    by?: Author
  ) => Promise<UserCredentials>
  /**
   * Creates the user or makes it match. An absent `agentId`, `group` or `scopes` is cleared, and an
   * absent `password` or `active` is left alone. The result has a password that was generated.
   */
  putUser: (
    user: string,
    fields?: UserFields & { password?: string | undefined },
    by?: Author
  ) => Promise<{ user: string; created: boolean; changed: boolean; password?: string }>
  getUser: (user: string) => Promise<User>
  listUsers: (
    query?: PageQuery &
      UserFilter & {
        refused?: boolean | undefined
        /** Any of these buckets of `getFleet()`. */
        seen?: ReadonlyArray<keyof FleetSummary['seen']> | undefined
        /** The start of `lastAddress`. */
        address?: string | undefined
        endedTokenInUse?: boolean | undefined
        /** Such as `'0.4.0'`, or `'none'`. `'not:0.4.0'` picks all others, the unknown too. */
        agentVersion?: string | undefined
        cloned?: boolean | undefined
        /** A certificate's SHA-256 in hex, such as `fingerprint256` of an `X509Certificate`. */
        withoutCa?: string | undefined
        sort?: Sort | `-${Sort}` | undefined
        /** Adds `total` to the page. */
        count?: boolean | undefined
      }
  ) => Promise<Page<User>>
  /** `active: true` lifts a ban. Any change ends the user's tokens, unless they are kept. */
  updateUser: (user: string, fields: UserFields & KeepingTokens, by?: Author) => Promise<void>
  banUser: (user: string, by?: Author & WithReason) => Promise<void>
  deleteUser: (user: string, by?: Author) => Promise<void>
  /**
   * The old password and its tokens work for `grace` more seconds. A missing password is generated.
   */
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
  listChanges: (
    query?: PageQuery & {
      /** A row's id, or `'now'`. Gives the rows after it, oldest first, and the page's `lastId`. */
      since?: string | undefined
      user?: string | undefined
      batch?: string | undefined
      action?: string | undefined
      actor?: string | undefined
      /** Gives only the newest row of each batch, with a `count`. */
      fold?: boolean | undefined
    }
  ) => Promise<Page<Change>>

  getFleet: () => Promise<FleetSummary>
  /** With a `batch` of your own, a repeat continues that batch. */
  banUsers: (
    selection: Selection & WithReason & { batch?: string | undefined },
    by?: Author
  ) => Promise<SelectionResult>
  unbanUsers: (selection: Selection, by?: Author) => Promise<SelectionResult>
  endTokensOfUsers: (selection: Selection, by?: Author) => Promise<SelectionResult>
  deleteUsers: {
    (selection: Selection, by?: Author): Promise<SelectionResult>
    /** If more than `atMost` match, it deletes none, and rejects with `too_many_users`. */
    (selection: Selection & { atMost?: number | undefined }, by?: Author): Promise<SelectionResult>
  }
  updateUsers: {
    (selection: Update<UserAccess>, by?: Author): Promise<SelectionResult>
    /** Adds or removes scopes. */
    (selection: Update<AccessUpdate>, by?: Author): Promise<SelectionResult>
  }

  /** The result's `key` is never shown again. */
  createJoinKey: (fields?: JoinKeyFields, by?: Author) => Promise<JoinKey & { key: string }>
  /** Newest first. */
  listJoinKeys: (query?: PageQuery) => Promise<Page<JoinKey>>
  /** With `ban`, every user that joined with the key is banned too. */
  revokeJoinKey: (
    id: string,
    fields?: WithReason & { ban?: boolean | undefined },
    by?: Author
  ) => Promise<KeyRevocation>

  /** The result's `key` is never shown again. It works only where `api-keys` is mounted. */
  createApiKey: (fields: ApiKeyFields, by?: Author) => Promise<ApiKey & { key: string }>
  /** Newest first. */
  listApiKeys: (query?: PageQuery) => Promise<Page<ApiKey>>
  /** Its console sessions end too, and so do a provisioner's join keys. */
  revokeApiKey: (id: string, by?: Author) => Promise<void>

  /**
   * Creates the trust or makes it match. A change of anything but the keys or the limits ends its
   * users' tokens. Workloads can log in only where `trusts` is mounted.
   */
  putTrust: (
    name: string,
    fields: TrustFields,
    by?: Author
  ) => Promise<Trust & { created: boolean; changed: boolean }>
  getTrust: (name: string) => Promise<Trust>
  listTrusts: (query?: PageQuery) => Promise<Page<Trust>>
  /** Its users' tokens end. The users and their bans stay. */
  deleteTrust: (name: string, by?: Author) => Promise<void>

  /** Listens to what happens in this process. Returns a function that stops listening. */
  on: <Name extends keyof FleetAuthEvents>(
    event: Name,
    listener: (event: FleetAuthEvents[Name]) => unknown
  ) => () => void
}
