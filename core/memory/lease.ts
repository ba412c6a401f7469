// The lease is a process's right to answer from its caches. It lasts 100 ms from the moment that a
// good read of the change feed began. A writer waits as long after its commit before it replies, so
// any request that is sent after that reply is answered under a read that has seen the change. That
// needs no messages between processes, and no agreement on the time of day.
//
// A caller must await `hold()` before it answers from a cache, and that cache must `follow` the
// lease. `hold()` blocks only where the lease has run out, and then for one read, which all callers
// share. A busy process renews early, and so never blocks. If the feed cannot be read, `hold()`
// rejects, unless there is an outage grace (outage-grace.ts).
//
// A checker's `maxLag` makes its lease longer. No writer waits for that, so a ban takes that long.
import { FleetAuthError } from '../errors.js'
import type { Log } from '../log.js'
import type { ChangeFeed, FeedListener, FeedRead, Follower } from './feed.js'
import { OutageGrace } from './outage-grace.js'

/** Writers wait this long, so every replica must use it, and every checker without `maxLag`. */
export const LEASE_MS = 100
/** An early renewal should be back when this share of the lease has passed. */
const RENEW_AT = 0.7
/** With `maxLag`, renewals begin at this share of it, which is every two seconds for `5s`. */
const RENEW_LAG_AT = 0.4
/** Or sooner, to leave a watcher time for the read, a call under way, its own, and two ticks. */
const WATCHER_TRIPS = 3
const WATCHER_TICKS_MS = 400

export interface LeaseOptions {
  graceMs: number
  maxLagMs?: number | undefined
  now?: () => number
  log?: Log
}

function ignore(): void {}

function renewalAge(lengthMs: number, tookMs: number): number {
  if (lengthMs === LEASE_MS) return RENEW_AT * LEASE_MS - tookMs
  return Math.min(RENEW_LAG_AT * lengthMs, lengthMs - WATCHER_TRIPS * tookMs - WATCHER_TICKS_MS)
}

export class Lease {
  /** The least that a read has taken, which tells a distant source from a busy one. */
  fastestReadMs = Infinity
  readonly #feed: ChangeFeed
  readonly #lengthMs: number
  readonly #now: () => number
  readonly #grace: OutageGrace | undefined
  readonly #followers: Follower[] = []
  readonly #listener: FeedListener = {
    forget: (name) => this.forget(name),
    forgetAll: () => this.#followers.forEach((follower) => follower.forgetAll()),
    progress: () => this.#grace?.answered()
  }

  #closed = false
  #goodReadBegan = -Infinity
  #renewAtAgeMs = RENEW_AT * LEASE_MS
  #reading: Promise<void> | undefined
  /** Settles with the read under way, or sooner if that is called an outage. */
  #waiting: Promise<void> | undefined
  #stopWaiting = ignore

  constructor(feed: ChangeFeed, options: LeaseOptions) {
    const { graceMs, maxLagMs, log, now = () => performance.now() } = options
    this.#lengthMs = maxLagMs ?? LEASE_MS
    this.#feed = feed
    this.#now = now
    if (graceMs === 0) return
    this.#grace = new OutageGrace(graceMs, log, {
      age: () => this.age,
      untilRenewalMs: () => this.#renewAtAgeMs - this.age,
      isReading: () => this.#reading !== undefined,
      read: () => this.#read(),
      silence: () => feed.silence(),
      stopWaiting: () => this.#stopWaiting()
    })
  }

  follow(follower: Follower): void {
    this.#followers.push(follower)
  }

  /** Milliseconds since the last good read began. */
  get age(): number {
    return this.ageAt(this.#now())
  }

  ageAt(moment: number): number {
    return moment - this.#goodReadBegan
  }

  /** While the outage grace is in use: the error for what the caches cannot answer. */
  get outage(): FleetAuthError | undefined {
    return this.#grace?.outage
  }

  /** False without an outage grace, once it has run out, and after a permanent refusal. */
  get hasGraceLeft(): boolean {
    return this.#grace?.hasTimeLeft ?? false
  }

  /** Await this before answering from a cache. It gives no promise where the lease holds. */
  hold(maxAgeMs = this.#lengthMs): Promise<void> | undefined {
    const now = this.#now()
    const age = this.ageAt(now)
    if (age >= maxAgeMs) return this.outage ? undefined : this.#readBegunAfter(now - maxAgeMs)
    // Whoever comes to need this read gets its error.
    if (age >= this.#renewAtAgeMs) this.#read()
    return undefined
  }

  /** Also takes in the writes that have committed but not yet returned. It has no outage grace. */
  async catchUp(): Promise<void> {
    const now = this.#now()
    await this.#readBegunAfter(now)
    if (this.#goodReadBegan <= now) throw this.outage ?? this.#feed.silence()
  }

  /** For a change that the feed may not report in time. */
  forget(name: string): void {
    for (const follower of this.#followers) follower.forget(name)
  }

  /** The feed has a new source, which may never have had changes that the old one reported. */
  restart(): void {
    this.#listener.forgetAll()
    // With nothing left in the caches, the outage grace would refuse all until the next read.
    this.#grace?.answered()
  }

  close(): void {
    this.#closed = true
    this.#goodReadBegan = -Infinity
    this.#grace?.close()
  }

  async #readBegunAfter(moment: number): Promise<void> {
    while (this.#goodReadBegan <= moment && !this.outage) {
      this.#waiting ??= new Promise<void>((resolve, reject) => {
        this.#stopWaiting = resolve
        this.#read().then(resolve, reject)
      }).finally(() => {
        this.#waiting = undefined
      })
      await this.#waiting
    }
  }

  /** One at a time. */
  #read(): Promise<void> {
    if (this.#reading !== undefined) return this.#reading
    const began = this.#now()
    this.#reading = this.#feed
      .read(this.#listener)
      .then(
        (read) => this.#renew(began, read),
        (error: unknown) => this.#failed(error)
      )
      .finally(() => {
        this.#reading = undefined
      })
    this.#reading.catch(ignore)
    return this.#reading
  }

  #renew(began: number, { ageMs, hasRestarted, outage }: FeedRead): void {
    if (this.#closed) throw new FleetAuthError('store_unavailable', 'It has been closed.')
    const tookMs = this.#now() - began
    this.fastestReadMs = Math.min(this.fastestReadMs, tookMs)
    this.#renewAtAgeMs = renewalAge(this.#lengthMs, tookMs)
    this.#goodReadBegan = Math.max(began - ageMs, hasRestarted ? -Infinity : this.#goodReadBegan)
    if (outage) this.#failed(outage)
    else this.#grace?.answered()
  }

  /** Within the outage grace, those who wait try again or go on. */
  #failed(error: unknown): void {
    if (!this.#feed.isOutage(error)) {
      // It takes away what was left of the outage grace too.
      this.#goodReadBegan = -Infinity
      throw error
    }
    if (!this.#grace?.hasTimeLeft) throw error
    this.#grace.failed(error)
  }
}
