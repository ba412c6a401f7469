// A sighting is a user's latest login, refusal or token check. They wait here to be stored.
import type { LoginFacts, Secret } from '../passwords/credentials.js'
import type { Claims } from '../tokens/claims.js'
import type { TokenFacts } from '../tokens/token-facts.js'
import type { RefusedLogin } from '../types.js'

/** What one process has seen of a user since it last wrote. A time of 0 is "nothing". */
export interface Sighting {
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
}

export const MARK_LENGTH = 8
/** With the wait for a flush, this keeps what is stored under ten minutes behind. */
const NOTE_CHECKS_EVERY_MINUTES = 8
const MAX_WAITING = 100_000

/** When a check of this user will next be noted, in milliseconds since 1970. */
export function nextNoteAt({ notedIn }: TokenFacts): number {
  return (notedIn + NOTE_CHECKS_EVERY_MINUTES) * 60_000
}

export function blankSighting(user: string, arrivedAt: string): Sighting {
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
    endedTokenAt: 0
  }
}

/** Sightings that wait to be stored, one for each user. When it is full, it drops new ones. */
export class Sightings {
  readonly #waiting = new Map<string, Sighting>()
  #lastBatchFailed = false

  constructor(private readonly onFirst: () => void) {}

  get size(): number {
    return this.#waiting.size
  }

  checked(user: string, facts: TokenFacts, now: number): void {
    if (now < nextNoteAt(facts)) return
    const sighting = this.#of(user, facts.arrivedAt)
    if (sighting === undefined) return
    sighting.seenAt = now
    facts.notedIn = Math.floor(now / 60_000)
  }

  /** Each one is noted, since another replica may have stored a refusal that it ends. */
  loggedIn({ name, arrivedAt }: LoginFacts, { hash }: Secret, address: string, now: number): void {
    const sighting = this.#of(name, arrivedAt)
    if (sighting === undefined) return
    sighting.seenAt = now
    // Later than any refusal in the same millisecond.
    sighting.loginAt = Math.max(now, sighting.refusedAt + 1, sighting.endedTokenAt + 1)
    sighting.loginAddress = address
    sighting.loginMark = hash.slice(-MARK_LENGTH)
  }

  refused({ name, arrivedAt }: LoginFacts, { reason, address }: RefusedLogin, now: number): void {
    const sighting = this.#of(name, arrivedAt)
    if (sighting === undefined) return
    sighting.refusedAt = Math.max(now, sighting.loginAt + 1)
    sighting.refusalReason = reason
    sighting.refusalAddress = address
  }

  /** A banned user is meant to be refused, and an earlier user's token says nothing of this one. */
  sentEndedToken({ user, issuedAt }: Claims, facts: TokenFacts | undefined, now: number): void {
    if (facts?.generation === undefined) return
    if (issuedAt < Math.floor(Date.parse(facts.arrivedAt) / 1000)) return
    const sighting = this.#of(user, facts.arrivedAt)
    if (sighting !== undefined) sighting.endedTokenAt = Math.max(now, sighting.loginAt + 1)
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
    for (const sighting of sorted) this.#waiting.set(sighting.user, sighting)
  }

  /** Hands the first ones to `store`. If that fails, they wait on. */
  async drain(count: number, store: (batch: Sighting[]) => Promise<void>): Promise<void> {
    const batch: Sighting[] = []
    for (const sighting of this.#waiting.values()) if (batch.push(sighting) === count) break
    for (const { user } of batch) this.#waiting.delete(user)
    try {
      await store(batch)
      this.#lastBatchFailed = false
    } catch (error) {
      this.#lastBatchFailed = true
      for (const sighting of batch) this.#putBack(sighting)
      throw error
    }
  }

  #putBack(older: Sighting): void {
    const newer = this.#waiting.get(older.user)
    if (newer === undefined) {
      if (this.#waiting.size < MAX_WAITING) this.#waiting.set(older.user, older)
    } else if (newer.arrivedAt === older.arrivedAt) {
      const news = Object.entries(newer).filter(([, value]) => value)
      Object.assign(newer, older, Object.fromEntries(news))
    }
  }

  #of(user: string, arrivedAt: string): Sighting | undefined {
    const known = this.#waiting.get(user)
    if (known?.arrivedAt === arrivedAt) return known
    if (this.#waiting.size >= MAX_WAITING) return undefined
    const sighting = blankSighting(user, arrivedAt)
    if (this.#waiting.set(user, sighting).size === 1) this.onFirst()
    return sighting
  }
}
