// How long a writer waits after its commit, so that no replica answers from an older cache.
import { sleepUntil } from '../core/clock.js'
import { LEASE_MS } from '../core/memory/lease.js'
import { NOTICE_FAILOVER_MS } from './driver.js'
import type { Database } from './database.js'

/**
 * A process in an outage grace goes on with what it last read. This gives one that is distant or
 * busy the time to read a change, in case an outage begins just as the writer replies.
 */
const EXTRA_WITH_GRACE_MS = 200

export class ReplicaWait {
  /** How often another server has become the one to use. */
  failovers = 0
  readonly #waitMs: number
  #failedOverAt = -Infinity

  constructor(database: Database, hasOutageGrace: boolean) {
    this.#waitMs = LEASE_MS + (hasOutageGrace ? EXTRA_WITH_GRACE_MS : 0)
    // That may have been just now, so that other replicas have yet to follow.
    if (database.hadFailedOver) this.#failedOverAt = performance.now()
    database.onFailover(() => {
      this.failovers++
      this.#failedOverAt = performance.now()
    })
  }

  /** Resolves once every replica knows what is committed now, also after a failover. */
  wait(): Promise<void> {
    const allHaveFollowed = Math.max(performance.now(), this.#failedOverAt + NOTICE_FAILOVER_MS)
    return sleepUntil(allHaveFollowed + this.#waitMs)
  }
}
