// How a ban reaches every replica and checker: none answers from memory that is over 100 ms behind.
import { FleetAuthError } from '../errors.js'
import type { Log } from '../log.js'

/** Every replica and checker of a database must use the same value, so it is no option. */
export const LEASE_MS = 100
export const READ_AHEAD_MS = 70

const TICK_MS = 200
/** With a grace, even an idle process reads at every second tick. */
const IDLE_READ_MS = 1.5 * TICK_MS
/** Counted in ticks, so that a process which stood still does not take that for silence. */
const SILENT_TICKS_OF_OUTAGE = 7
/** A connection that was dropped fails one read. */
const FAILURES_OF_OUTAGE = 2

/** Something that remembers facts by name. */
export interface Follower {
  forget: (name: string) => void
  forgetAll: () => void
}

export interface LeaseOptions {
  graceMs: number
  now?: () => number
  log?: Log
}

function ignore(): void {}

/** A refusal that will not pass by itself is no outage. */
function isOutage(error: unknown): error is FleetAuthError {
  return error instanceof FleetAuthError && error.retryAfter !== undefined
}

/**
 * The right to answer from memory. It lasts LEASE_MS from the moment that a good read of the
 * changes began, and a writer waits that long after its commit, so memory is never behind a write
 * that has returned. In an outage it lasts for the grace instead.
 */
export abstract class Lease {
  readonly graceMs: number
  protected readonly now: () => number
  protected readAheadMs = READ_AHEAD_MS
  readonly #log: Log | undefined
  readonly #followers: Follower[] = []
  readonly #ticker: NodeJS.Timeout | undefined
  #closed = false
  #goodReadBegan = -Infinity
  #reading: Promise<void> | undefined
  /** Settles with the read under way, or sooner if that is called an outage. */
  #waiting: Promise<void> | undefined
  #stopWaiting = ignore
  /** These three are since the last good read. */
  #failures = 0
  #silentTicks = 0
  #outage: FleetAuthError | undefined

  constructor({ graceMs, log, now = () => performance.now() }: LeaseOptions) {
    this.graceMs = graceMs
    this.now = now
    this.#log = log
    if (graceMs > 0) this.#ticker = setInterval(() => this.#tick(), TICK_MS).unref()
  }

  /** Reads the changes, calls `forget`, and then `renew`. */
  protected abstract read(began: number): Promise<void>

  /** The error for a read that has had no answer. */
  protected abstract silence(): FleetAuthError

  follow(follower: Follower): void {
    this.#followers.push(follower)
  }

  /** Milliseconds since the last good read began. */
  get age(): number {
    return this.ageAt(this.now())
  }

  ageAt(moment: number): number {
    return moment - this.#goodReadBegan
  }

  /** While the grace is in use: the error for what memory cannot answer. */
  get outage(): FleetAuthError | undefined {
    return this.#outage !== undefined && this.age < this.graceMs ? this.#outage : undefined
  }

  /** Await this before answering from memory. It rejects where the changes cannot be read. */
  hold(maxAgeMs = LEASE_MS): Promise<void> | undefined {
    const now = this.now()
    const age = this.ageAt(now)
    if (age >= maxAgeMs) return this.outage ? undefined : this.#readBegunAfter(now - maxAgeMs)
    // Reading ahead keeps a busy process from ever waiting. Whoever needs that read gets its error.
    if (age >= this.readAheadMs) this.#read()
    return undefined
  }

  /** Also takes in the writes that have committed but not yet returned. It has no grace. */
  async catchUp(): Promise<void> {
    const now = this.now()
    await this.#readBegunAfter(now)
    if (this.#goodReadBegan <= now) throw this.#outage ?? this.silence()
  }

  close(): void {
    clearInterval(this.#ticker)
    // Or a closed process would take its own failing reads for an outage.
    this.#closed = true
    this.lapse()
  }

  protected forget(names: Iterable<string> | 'all'): void {
    for (const follower of this.#followers) {
      if (names === 'all') follower.forgetAll()
      else for (const name of names) follower.forget(name)
    }
  }

  /** Memory has taken in all that was committed before that moment. */
  protected renew(moment: number): void {
    if (this.#closed) throw new FleetAuthError('store_unavailable', 'It has been closed.')
    this.#goodReadBegan = Math.max(this.#goodReadBegan, moment)
  }

  protected lapse(): void {
    this.#goodReadBegan = -Infinity
  }

  /** There are answers again, so callers wait for a good read. */
  protected endOutage(): void {
    if (this.#outage) this.#log?.info({}, 'outage grace ended')
    this.#failures = 0
    this.#silentTicks = 0
    this.#outage = undefined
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
    this.#reading = this.read(this.now())
      .then(
        () => this.endOutage(),
        (error: unknown) => this.#failed(error)
      )
      .finally(() => {
        this.#reading = undefined
      })
    this.#reading.catch(ignore)
    return this.#reading
  }

  /** Within the grace, those who wait try again or go on. */
  #failed(error: unknown): void {
    if (!isOutage(error)) this.lapse()
    if (!isOutage(error) || this.age >= this.graceMs) throw error
    if (++this.#failures >= FAILURES_OF_OUTAGE) this.#rideOut(error)
  }

  #rideOut(error: FleetAuthError): void {
    if (!this.#outage) this.#log?.warn({ graceSeconds: this.graceMs / 1000 }, 'outage grace began')
    this.#outage = error
    this.#stopWaiting()
  }

  #tick(): void {
    if (this.#outage && !this.outage) {
      this.#log?.error({}, 'outage grace ran out')
      this.#outage = undefined
    }
    if (this.#reading === undefined) {
      if (this.age >= IDLE_READ_MS) this.#read()
    } else if (++this.#silentTicks >= SILENT_TICKS_OF_OUTAGE && this.age < this.graceMs) {
      this.#rideOut(this.#outage ?? this.silence())
    }
  }
}
