// When each user last logged in, was refused or had a token checked, until that is stored.
import type { CachedCredentials, Secret } from '../passwords/credentials.js'
import type { Claims } from '../tokens/claims.js'
import type { CachedUser } from '../tokens/cached-user.js'
import type { RefusedLogin } from '../types.js'
import { MAX_HEADER_LENGTH } from './agent-headers.js'

/** A user's logins in a row that had the same `Fleet-Agent`. The headers are parsed when stored. */
export interface AgentLogins {
  userAgent: string
  fleetAgent: string
  firstAt: number
  lastAt: number
}

/** What one process has seen of a user since it last wrote. A time of 0 is "nothing". */
export interface LastSeen {
  user: string
  arrivedAt: string
  seenAt: number
  loginAt: number
  loginAddress: string | null
  /** The end of the hash that the login matched, which tells an old password from a new one. */
  loginMark: string | null
  refusedAt: number
  refusalReason: string | null
  refusalAddress: string | null
  /** When it last sent a token that a change had ended. */
  endedTokenAt: number
  /** Oldest first. There are several only after a reboot, or from clones. */
  agentLogins: AgentLogins[] | null
}

export const MARK_LENGTH = 8
/** With the wait for a flush, this keeps what is stored under ten minutes behind. */
const NOTE_CHECKS_EVERY_MINUTES = 8
const MAX_WAITING = 100_000
const MAX_AGENT_LOGINS = 8

/** When a check of this user will next be noted, in milliseconds since 1970. */
export function nextNoteAt({ notedIn }: CachedUser): number {
  return (notedIn + NOTE_CHECKS_EVERY_MINUTES) * 60_000
}

export function blankLastSeen(user: string, arrivedAt: string): LastSeen {
  return {
    user,
    arrivedAt,
    seenAt: 0,
    loginAt: 0,
    loginAddress: null,
    loginMark: null,
    refusedAt: 0,
    refusalReason: null,
    refusalAddress: null,
    endedTokenAt: 0,
    agentLogins: null
  }
}

function usable(header: unknown): string {
  return typeof header === 'string' && header.length <= MAX_HEADER_LENGTH ? header : ''
}

/** A full list has room for one more that repeats an earlier one, since that shows a clone. */
function append(list: AgentLogins[], next: AgentLogins): AgentLogins[] {
  const last = list.at(-1) as AgentLogins
  const isRepeat = list.some((each) => each !== last && each.fleetAgent === last.fleetAgent)
  if (list.length >= MAX_AGENT_LOGINS + Number(isRepeat)) list.pop()
  // Later than the one before, also in the same millisecond.
  next.firstAt = Math.max(next.firstAt, (list.at(-1) as AgentLogins).lastAt + 1)
  next.lastAt = Math.max(next.lastAt, next.firstAt)
  list.push(next)
  return list
}

/** Holds one record for each user until it is stored. When it is full, it drops new ones. */
export class LastSeenBuffer {
  readonly #waiting = new Map<string, LastSeen>()
  readonly #storing = new Map<string, LastSeen>()
  #lastBatchFailed = false
  /** How many records it has had no room for. */
  dropped = 0

  constructor(private readonly onFirst: () => void) {}

  get size(): number {
    return this.#waiting.size
  }

  /** True if the user was seen, and that may not be stored yet. */
  has(user: string): boolean {
    return Boolean(this.#waiting.get(user)?.seenAt || this.#storing.get(user)?.seenAt)
  }

  checked(user: string, cached: CachedUser, now: number): void {
    if (now < nextNoteAt(cached)) return
    const lastSeen = this.#of(user, cached.arrivedAt)
    if (lastSeen === undefined) return
    lastSeen.seenAt = now
    cached.notedIn = Math.floor(now / 60_000)
  }

  /** Each one is noted, since another replica may have stored a refusal that it ends. */
  loggedIn(
    { name, arrivedAt }: CachedCredentials,
    { hash }: Secret,
    address: string,
    now: number
  ): void {
    const lastSeen = this.#of(name, arrivedAt)
    if (lastSeen === undefined) return
    lastSeen.seenAt = now
    // Later than any refusal in the same millisecond.
    lastSeen.loginAt = Math.max(now, lastSeen.refusedAt + 1, lastSeen.endedTokenAt + 1)
    lastSeen.loginAddress = address
    lastSeen.loginMark = hash.slice(-MARK_LENGTH)
  }

  /** Notes the headers of a login that got its token. */
  gotToken(
    { name, arrivedAt }: CachedCredentials,
    headers: Record<string, unknown>,
    now: number
  ): void {
    const lastSeen = this.#of(name, arrivedAt)
    if (lastSeen === undefined) return
    const userAgent = usable(headers['user-agent'])
    const fleetAgent = usable(headers['fleet-agent'])
    const list = lastSeen.agentLogins
    const last = list?.at(-1)
    if (last?.fleetAgent === fleetAgent) {
      if (last.userAgent !== userAgent) last.userAgent = userAgent
      last.lastAt = Math.max(now, last.lastAt)
    } else {
      const next = { userAgent, fleetAgent, firstAt: now, lastAt: now }
      lastSeen.agentLogins = list ? append(list, next) : [next]
    }
  }

  refused(
    { name, arrivedAt }: CachedCredentials,
    { reason, address }: RefusedLogin,
    now: number
  ): void {
    const lastSeen = this.#of(name, arrivedAt)
    if (lastSeen === undefined) return
    lastSeen.refusedAt = Math.max(now, lastSeen.loginAt + 1)
    lastSeen.refusalReason = reason
    lastSeen.refusalAddress = address
  }

  /** A banned user is meant to be refused, and an earlier user's token says nothing of this one. */
  sentEndedToken({ user, issuedAt }: Claims, cached: CachedUser | undefined, now: number): void {
    if (cached?.tokenVersion === undefined) return
    if (issuedAt < Math.floor(Date.parse(cached.arrivedAt) / 1000)) return
    const lastSeen = this.#of(user, cached.arrivedAt)
    if (lastSeen !== undefined) lastSeen.endedTokenAt = Math.max(now, lastSeen.loginAt + 1)
  }

  /**
   * Neighbours by name share pages on disk, so batches in this order write fewer. A batch that has
   * just failed stays last, or it could hold up all later names.
   */
  sortByName(): void {
    if (this.#lastBatchFailed) return
    const sorted = [...this.#waiting.values()].sort((one, other) =>
      one.user < other.user ? -1 : 1
    )
    this.#waiting.clear()
    for (const lastSeen of sorted) this.#waiting.set(lastSeen.user, lastSeen)
  }

  /** Hands the first ones to `store`. If that fails, they wait on. */
  async drain(count: number, store: (batch: LastSeen[]) => Promise<void>): Promise<void> {
    const batch: LastSeen[] = []
    for (const lastSeen of this.#waiting.values()) if (batch.push(lastSeen) === count) break
    for (const lastSeen of batch) {
      this.#waiting.delete(lastSeen.user)
      this.#storing.set(lastSeen.user, lastSeen)
    }
    try {
      await store(batch)
      this.#lastBatchFailed = false
    } catch (error) {
      this.#lastBatchFailed = true
      for (const lastSeen of batch) this.#putBack(lastSeen)
      throw error
    } finally {
      this.#storing.clear()
    }
  }

  #putBack(older: LastSeen): void {
    const newer = this.#waiting.get(older.user)
    if (newer === undefined) {
      if (this.#waiting.size < MAX_WAITING) this.#waiting.set(older.user, older)
      else this.dropped++
    } else if (newer.arrivedAt === older.arrivedAt) {
      if (older.agentLogins && newer.agentLogins) {
        newer.agentLogins = newer.agentLogins.reduce(append, older.agentLogins)
      }
      const news = Object.entries(newer).filter(([, value]) => value)
      Object.assign(newer, older, Object.fromEntries(news))
    }
  }

  #of(user: string, arrivedAt: string): LastSeen | undefined {
    const known = this.#waiting.get(user)
    if (known?.arrivedAt === arrivedAt) return known
    if (this.#waiting.size >= MAX_WAITING) {
      this.dropped++
      return undefined
    }
    const lastSeen = blankLastSeen(user, arrivedAt)
    if (this.#waiting.set(user, lastSeen).size === 1) this.onFirst()
    return lastSeen
  }
}
