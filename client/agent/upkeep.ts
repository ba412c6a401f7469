// An agent's work in the background: it looks for the next CA, and rotates when that is due.
import type { FleetAuthError } from '../../core/errors.js'
import { CA_REFRESH_MS } from './ca.js'
import type { Server } from './server.js'
import { atMostSince, Backoff, type Moment, now } from './time.js'

export class Upkeep {
  readonly afterTrouble = new Backoff()
  caRefreshedAt: Moment | undefined
  #running: Promise<void> | undefined

  constructor(
    private readonly server: Server,
    private readonly rotateIfDue: () => Promise<void>,
    private readonly onTrouble: (error: FleetAuthError) => void
  ) {}

  /** It never rejects. */
  run(): Promise<void> {
    this.#running ??= this.#doWhatIsDue().finally(() => (this.#running = undefined))
    return this.#running
  }

  async refreshCaIfDue(): Promise<void> {
    this.server.saveCa()
    const last = this.caRefreshedAt
    if (last !== undefined && atMostSince(last) <= CA_REFRESH_MS) return
    await this.server.refreshCa()
    if (!this.server.isUnproven) this.caRefreshedAt = now()
  }

  async #doWhatIsDue(): Promise<void> {
    if (this.afterTrouble.leftMs > 0) return
    const outcomes = await Promise.allSettled([this.refreshCaIfDue(), this.rotateIfDue()])
    const troubles = outcomes.flatMap((outcome) => ('reason' in outcome ? [outcome.reason] : []))
    if (troubles.length === 0) return this.afterTrouble.reset()
    this.afterTrouble.lengthen(troubles.at(-1).retryAfter)
    for (const trouble of troubles) this.onTrouble(trouble)
  }
}
