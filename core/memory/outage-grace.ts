// The outage grace lets a lease hold while its feed cannot be read, until the last good read is as
// old as the grace. An outage is two failed reads in a row, or about 1.5 seconds of silence.
//
// The caches must know every ban that returned before the outage began, and nobody can tell when
// that will be. So a process with a grace never lets its lease run out: it renews it when idle too.
import type { FleetAuthError } from '../errors.js'
import type { Log } from '../log.js'

const TICK_MS = 200
/** Counted in ticks, so that a process which stood still does not take that for silence. */
const SILENT_TICKS_OF_OUTAGE = 7
/** A connection that was dropped fails one read. */
const FAILURES_OF_OUTAGE = 2
/** However slow or far behind the source is, renewals leave it this much rest. */
const MIN_PAUSE_MS = 10

/** What the grace needs of its lease. */
export interface GracedLease {
  age: () => number
  untilRenewalMs: () => number
  isReading: () => boolean
  /** Starts a read, unless one is under way. */
  read: () => void
  silence: () => FleetAuthError
  /** Lets those who wait for a read go on without it. */
  stopWaiting: () => void
}

export class OutageGrace {
  readonly #ticker = setInterval(() => this.#tick(), TICK_MS).unref()
  #renewal: NodeJS.Timeout | undefined
  #closed = false
  /** These three are since the last answer. */
  #failures = 0
  #silentTicks = 0
  #outage: FleetAuthError | undefined

  constructor(
    private readonly lengthMs: number,
    private readonly log: Log | undefined,
    private readonly lease: GracedLease
  ) {}

  get hasTimeLeft(): boolean {
    return this.lease.age() < this.lengthMs
  }

  /** The cause of the outage, while the grace is in use. */
  get outage(): FleetAuthError | undefined {
    return this.#outage !== undefined && this.hasTimeLeft ? this.#outage : undefined
  }

  /** There are answers again, so callers wait for a good read. */
  answered(): void {
    if (this.#outage) this.log?.info({}, 'outage grace ended')
    this.#failures = 0
    this.#silentTicks = 0
    this.#outage = undefined
    clearTimeout(this.#renewal)
    if (this.#closed) return
    const pauseMs = Math.max(MIN_PAUSE_MS, this.lease.untilRenewalMs())
    this.#renewal = setTimeout(this.lease.read, pauseMs).unref()
  }

  failed(error: FleetAuthError): void {
    if (++this.#failures >= FAILURES_OF_OUTAGE) this.#begin(error)
  }

  close(): void {
    this.#closed = true
    clearInterval(this.#ticker)
    clearTimeout(this.#renewal)
  }

  #begin(error: FleetAuthError): void {
    if (!this.#outage) this.log?.warn({ graceSeconds: this.lengthMs / 1000 }, 'outage grace began')
    this.#outage = error
    this.lease.stopWaiting()
  }

  #tick(): void {
    if (this.#outage && !this.hasTimeLeft) {
      this.log?.error({}, 'outage grace ran out')
      this.#outage = undefined
    }
    if (!this.lease.isReading()) {
      // The first read, and each one after a failure.
      if (this.#failures > 0 || this.lease.untilRenewalMs() <= 0) this.lease.read()
    } else if (++this.#silentTicks >= SILENT_TICKS_OF_OUTAGE && this.hasTimeLeft) {
      this.#begin(this.#outage ?? this.lease.silence())
    }
  }
}
