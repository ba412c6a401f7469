// Tells a service when the token behind a long connection ends. Expiry goes by the clock. For all
// else the watchers follow the lease, as a cache does: a change to a user queues that user's
// watchers for a review, which checks their tokens again.
//
// Where the feed loses its cursor, all watchers need a review. That backlog is paced, and waits for
// the users that are known to have changed. A watcher is given up only when it has been impossible
// to vouch for it for 30 seconds, and never because its turn has not come.
import { invalidField } from '../api/fields.js'
import { Multimap } from '../collections/multimap.js'
import { FleetAuthError } from '../errors.js'
import { type Bearer, type Ending, tokenError } from '../tokens/claims.js'
import type { Lease } from './lease.js'
import { MAX_BATCH, ReviewPace } from './review-pace.js'

export type Listener = (error: FleetAuthError) => unknown

export interface WatchersParts<Watched> {
  lease: Lease
  /** What the lease reads from, for the errors. */
  source: 'database' | 'server'
  /** The clock of the endings. */
  now: () => number
  /** As it was known at the check. */
  firstEnding: (watched: Watched) => Ending
  /** Gives nothing where it is valid for now, but must be judged again. */
  judge: (watched: Watched) => Promise<Ending | undefined>
  onListenerFailure: (error: unknown) => void
}

interface Watcher<Watched> {
  watched: Watched
  listener: Listener
  ending: Ending
  /** Its reviews that have failed in a row. */
  failures?: { count: number; since: number } | undefined
}

/** Leaves most of the second that is promised to a distant database. */
const TICK_MS = 200
const MAX_OUTAGE_MS = 30_000
/** In a long backlog, two tries can be 30 seconds apart, and both be unlucky. */
const MIN_FAILED_REVIEWS = 5

export class Watchers<Watched extends Bearer> {
  readonly #all = new Set<Watcher<Watched>>()
  readonly #byUser = new Multimap<string, Watcher<Watched>>()
  /** Read against the clock at each tick. A timer each would miss a clock that is set. */
  readonly #byEnd = new Multimap<number, Watcher<Watched>>()
  /** Those that are new, or whose user has changed. */
  readonly #urgent = new Set<Watcher<Watched>>()
  /** Those whose user may have changed. */
  readonly #backlog = new Set<Watcher<Watched>>()
  readonly #pace = new ReviewPace()
  #ticker: NodeJS.Timeout | undefined
  #isReviewing = false
  /** When the lease last held without the outage grace, and when a review last got anywhere. */
  #leaseHeldAt = 0
  #progressAt = 0
  #closed = false

  constructor(private readonly parts: WatchersParts<Watched>) {
    parts.lease.follow({
      forget: (user) => this.#byUser.get(user).forEach((watcher) => this.#urgent.add(watcher)),
      forgetAll: () => {
        this.#pace.reset()
        this.#all.forEach((watcher) => this.#backlog.add(watcher))
      }
    })
  }

  /** Calls the listener once, when a token that has passed a check ends. Gives a way to stop. */
  watch(watched: Watched, listener: Listener): () => void {
    if (typeof listener !== 'function') throw invalidField('listener', 'must be a function')
    if (this.#closed) {
      const closed = this.parts.source === 'database' ? 'database' : 'checker'
      throw new FleetAuthError('store_unavailable', `The ${closed} is closed.`)
    }
    const watcher = { watched, listener, ending: this.parts.firstEnding(watched) }
    if (this.#all.size === 0) {
      this.#leaseHeldAt = this.#progressAt = performance.now()
      this.#ticker = setInterval(() => this.#tick(), TICK_MS).unref()
    }
    this.#all.add(watcher)
    this.#byUser.add(watched.user, watcher)
    this.#byEnd.add(watcher.ending.at, watcher)
    this.#urgent.add(watcher)
    return () => {
      this.#stop(watcher)
    }
  }

  close(): void {
    this.#closed = true
    for (const watcher of this.#all) this.#stop(watcher)
  }

  #stop(watcher: Watcher<Watched>): boolean {
    if (!this.#all.delete(watcher)) return false
    this.#byUser.delete(watcher.watched.user, watcher)
    this.#byEnd.delete(watcher.ending.at, watcher)
    this.#urgent.delete(watcher)
    this.#backlog.delete(watcher)
    if (this.#all.size === 0) clearInterval(this.#ticker)
    return true
  }

  async #end(watcher: Watcher<Watched>, error: FleetAuthError): Promise<void> {
    try {
      if (this.#stop(watcher)) await watcher.listener(error)
    } catch (failure) {
      this.parts.onListenerFailure(failure)
    }
  }

  #tick(): void {
    const now = this.parts.now()
    for (const time of this.#byEnd.keys()) {
      if (time > now) continue
      for (const watcher of [...this.#byEnd.get(time)]) {
        this.#end(watcher, tokenError(watcher.ending.fault))
      }
    }
    if (this.#isReviewing) return
    this.#isReviewing = true
    // A lease that cannot be held is tried again at the next tick.
    this.#review()
      .catch(() => {})
      .then(() => {
        this.#isReviewing = false
        // After a try, so that a process which stood still does not take that for an outage.
        this.#giveUpIfCutOff()
      })
  }

  /** It leaves the backlog when the next tick is due, so that this can look for new changes. */
  async #review(): Promise<void> {
    const { lease } = this.parts
    const began = performance.now()
    await lease.hold()
    if (!lease.outage) this.#leaseHeldAt = performance.now()
    if (this.#urgent.size + this.#backlog.size === 0) this.#progressAt = performance.now()

    for (let left = this.#urgent.size; left > 0; left -= MAX_BATCH) {
      if (!(await this.#reviewBatch(this.#urgent, Math.min(left, MAX_BATCH)))) break
    }
    while (this.#backlog.size > 0 && this.#pace.allowance > 0) {
      const batchBegan = performance.now()
      const hasAnswers = await this.#reviewBatch(this.#backlog, this.#pace.allowance)
      this.#pace.record(performance.now() - batchBegan - lease.fastestReadMs, !hasAnswers)
      if (performance.now() - began > 0.75 * TICK_MS) return
    }
  }

  /** False where every review failed. Those that fail go to the back of the queue. */
  async #reviewBatch(queue: Set<Watcher<Watched>>, size: number): Promise<boolean> {
    const batch: Array<Watcher<Watched>> = []
    for (const watcher of queue) if (batch.push(watcher) === size) break
    const answered = await Promise.all(batch.map((watcher) => this.#reviewOne(watcher, queue)))
    if (batch.length > 0 && !answered.includes(true)) return false
    this.#progressAt = performance.now()
    return true
  }

  async #reviewOne(watcher: Watcher<Watched>, queue: Set<Watcher<Watched>>): Promise<boolean> {
    // First, so that a change during the check puts it back.
    this.#urgent.delete(watcher)
    this.#backlog.delete(watcher)
    try {
      const ending = await this.parts.judge(watcher.watched)
      watcher.failures = undefined
      if (!this.#all.has(watcher)) return true
      if (ending === undefined) queue.add(watcher)
      else if (ending.at <= this.parts.now()) this.#end(watcher, tokenError(ending.fault))
      else this.#reschedule(watcher, ending)
      return true
    } catch {
      if (this.#all.has(watcher)) queue.add(watcher)
      const failures = (watcher.failures ??= { count: 0, since: performance.now() })
      // An outage is not this watcher's own failure, and must not count against it afterwards.
      if (this.parts.lease.outage) watcher.failures = undefined
      else if (++failures.count >= MIN_FAILED_REVIEWS) this.#giveUpAfter(failures.since, [watcher])
      return false
    }
  }

  #reschedule(watcher: Watcher<Watched>, ending: Ending): void {
    this.#byEnd.delete(watcher.ending.at, watcher)
    watcher.ending = ending
    this.#byEnd.add(ending.at, watcher)
  }

  #giveUpIfCutOff(): void {
    const { lease } = this.parts
    if (!lease.hasGraceLeft) this.#giveUpAfter(this.#leaseHeldAt, this.#all)
    // Reviews are expected to fail for as long as the lease does.
    if (performance.now() - this.#leaseHeldAt > MAX_OUTAGE_MS / 2) {
      this.#progressAt = performance.now()
    }
    this.#giveUpAfter(this.#progressAt, this.#urgent)
    this.#giveUpAfter(this.#progressAt, this.#backlog)
  }

  #giveUpAfter(since: number, watchers: Iterable<Watcher<Watched>>): void {
    if (performance.now() - since < MAX_OUTAGE_MS) return
    const { source } = this.parts
    const message = `The ${source} has been away for 30 seconds, so a ban may have gone unseen.`
    for (const watcher of [...watchers]) {
      this.#end(watcher, new FleetAuthError('store_unavailable', message))
    }
  }
}
