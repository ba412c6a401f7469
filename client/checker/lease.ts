// The lease of a checker: it asks a server for the changes, and counts from when it asked.
import type { ChangesReply } from '../../core/api/checker.js'
import type { FleetAuthError } from '../../core/errors.js'
import { Lease, LEASE_MS, READ_AHEAD_MS } from '../../core/memory/lease.js'
import { passingFailure } from '../failures.js'
import { steadyNow } from './clock.js'
import type { Server } from './server.js'

/** Longer than a server waits for a silent database, before it answers from its own grace. */
const STILL_THERE_MS = 2000

export class RemoteLease extends Lease {
  cursor: string | undefined
  /** When a server last answered, if only from its own grace. */
  #answeredAt = -Infinity

  constructor(
    private readonly server: Server,
    graceMs: number
  ) {
    super({ graceMs, now: steadyNow })
  }

  /** In an outage of the server itself, as opposed to its database's. */
  get serverOutage(): FleetAuthError | undefined {
    return this.now() - this.#answeredAt < STILL_THERE_MS ? undefined : this.outage
  }

  protected async read(began: number): Promise<void> {
    const reply = await this.server.ask<ChangesReply>({ cursor: this.cursor })
    this.#answeredAt = this.now()
    this.readAheadMs = READ_AHEAD_MS - (this.#answeredAt - began)
    // The new cursor may be behind the old one, so what was read before vouches for nothing.
    if (!reply.changed) this.lapse()
    this.forget(reply.changed ?? 'all')
    this.cursor = reply.cursor
    this.renew(began - reply.age_ms)
    if (reply.age_ms >= LEASE_MS) throw this.server.withoutDatabase()
  }

  protected silence(): FleetAuthError {
    return passingFailure(`${this.server.host} does not answer. Check that the server runs.`)
  }
}
