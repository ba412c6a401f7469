import type { FastifyReply, FastifyRequest } from 'fastify'
import type {
  Agent,
  Author,
  BannedToken,
  Change,
  FleetAuthEvents,
  Page,
  PageQuery,
  User,
  UserCredentials
} from '../core/types.js'

export type Guard = (request: FastifyRequest, reply: FastifyReply) => Promise<void>

export interface Guards {
  /** A hook that sets `request.agent` from the Bearer token, or sends the refusal. */
  requireAgent: Guard
  /** A hook that lets an admin's Basic credentials pass, or sends the refusal. */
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
  listChanges: (query?: PageQuery & { user?: string | undefined }) => Promise<Page<Change>>

  /** Listens to what happens in this process. Returns a function that stops listening. */
  on: <Name extends keyof FleetAuthEvents>(
    event: Name,
    listener: (event: FleetAuthEvents[Name]) => unknown
  ) => () => void
}
