// The change feed of a checker: it asks a server which users have changed since its cursor.
import type { ChangesReply } from '../../core/api/checker.js'
import type { FleetAuthError } from '../../core/errors.js'
import type { ChangeFeed, FeedListener, FeedRead } from '../../core/memory/feed.js'
import { LEASE_MS } from '../../core/memory/lease.js'
import { isRetryable, retryableError } from '../failures.js'
import { steadyNow } from './clock.js'
import type { Server } from './server.js'

/** Longer than a server waits for a silent database, before its outage grace begins. */
const STILL_THERE_MS = 2000

export class ServerFeed implements ChangeFeed {
  cursor: string | undefined
  #answeredAt = -Infinity

  constructor(private readonly server: Server) {}

  /** True where a server has just answered, if only from its own outage grace. */
  get isServerThere(): boolean {
    return steadyNow() - this.#answeredAt < STILL_THERE_MS
  }

  async read(listener: FeedListener): Promise<FeedRead> {
    const reply = await this.server.ask<ChangesReply>({ cursor: this.cursor })
    this.#answeredAt = steadyNow()
    if (reply.changed) for (const user of reply.changed) listener.forget(user)
    else listener.forgetAll()
    this.cursor = reply.cursor
    const outage = reply.age_ms >= LEASE_MS ? this.server.withoutDatabase() : undefined
    return { ageMs: reply.age_ms, hasRestarted: !reply.changed, outage }
  }

  isOutage(error: unknown): error is FleetAuthError {
    return isRetryable(error)
  }

  silence(): FleetAuthError {
    return retryableError(`${this.server.address} does not answer. Check that the server runs.`)
  }
}
