// Tells a service when the token behind a long connection ends.
import { invalidField } from '../api/fields.js'
import { Multimap } from '../collections/multimap.js'
import { FleetAuthError } from '../errors.js'
import { type Bearer, type Ending, tokenError } from '../tokens/claims.js'
import type { Lease } from './lease.js'

export type Listener = (error: FleetAuthError) => unknown

export interface WatchersParts<Watched> {
  lease: Lease
  /** What the lease reads from, for the errors. */
  source: 'database' | 'server'
  /** The clock of the endings. */
  now: () => number
  /** As it was known at the check. */
  firstEnding: (watched: Watched) => Ending
  /** Gives nothing where it stands for now, but must be judged again. */
  judge: (watched: Watched) => Promise<Ending | undefined>
  onListenerFailure: (error: unknown) => void
}

interface Watcher<Watched> {
  watched: Watched
  listener: Listener
  ending: Ending
}

/** Leaves most of the second that is promised to a distant database. */
const TICK_MS = 200
const MAX_OUTAGE_MS = 30_000

export class Watchers<Watched extends Bearer> {
  readonly #all = new Set<Watcher<Watched>>()
  readonly #byUser = new Multimap<string, Watcher<Watched>>()
  /** Read against the clock at each tick. A timer each would miss a clock that is set. */
  readonly #byEnd = new Multimap<number, Watcher<Watched>>()
  /** Those that are new, or whose user has changed. */
  readonly #inDoubt = new Set<Watcher<Watched>>()
  #ticker: NodeJS.Timeout | undefined
  #isReviewing = false
  #lastReviewed = 0
  #closed = false

  constructor(private readonly parts: WatchersParts<Watched>) {
    parts.lease.follow({
      forget: (user) => this.#byUser.get(user).forEach((watcher) => this.#inDoubt.add(watcher)),
      forgetAll: () => this.#all.forEach((watcher) => this.#inDoubt.add(watcher))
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
      this.#lastReviewed = performance.now()
      this.#ticker = setInterval(() => this.#tick(), TICK_MS).unref()
    }
    this.#all.add(watcher)
    this.#byUser.add(watched.user, watcher)
    this.#byEnd.add(watcher.ending.at, watcher)
    this.#inDoubt.add(watcher)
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
    this.#inDoubt.delete(watcher)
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

  async #recheck(watcher: Watcher<Watched>): Promise<void> {
    // First, so that a change during the check puts it back.
    this.#inDoubt.delete(watcher)
    const ending = await this.parts.judge(watcher.watched).catch((error: unknown) => {
      if (this.#all.has(watcher)) this.#inDoubt.add(watcher)
      throw error
    })
    if (!this.#all.has(watcher)) return
    if (ending === undefined) this.#inDoubt.add(watcher)
    else if (ending.at <= this.parts.now()) this.#end(watcher, tokenError(ending.fault))
    else this.#reschedule(watcher, ending)
  }

  #reschedule(watcher: Watcher<Watched>, ending: Ending): void {
    this.#byEnd.delete(watcher.ending.at, watcher)
    watcher.ending = ending
    this.#byEnd.add(ending.at, watcher)
  }

  async #review(): Promise<void> {
    const { lease } = this.parts
    this.#isReviewing = true
    try {
      await lease.hold()
      await Promise.all([...this.#inDoubt].map((watcher) => this.#recheck(watcher)))
      if (!lease.outage) this.#lastReviewed = performance.now()
    } catch {
      // The next tick tries again.
    } finally {
      this.#isReviewing = false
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
    // After a try, so that a process which stood still does not take that for an outage.
    if (!this.#isReviewing) this.#review().then(() => this.#endAllIfCutOff())
  }

  #endAllIfCutOff(): void {
    const { lease, source } = this.parts
    if (performance.now() - this.#lastReviewed < Math.max(MAX_OUTAGE_MS, lease.graceMs)) return
    const message = `The ${source} has been away for 30 seconds, so a ban may have gone unseen.`
    for (const watcher of [...this.#all]) {
      this.#end(watcher, new FleetAuthError('store_unavailable', message))
    }
  }
}
