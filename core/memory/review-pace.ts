// After a failover, every process has all of its watchers to check again, and at the same moment.
// So each checks few at first, and more only while the answers come quickly, as TCP sends.

const FIRST_BATCH = 50
export const MAX_BATCH = 500
/** A batch that takes longer than this, beyond the round trip, has waited in a queue. */
const QUICK_MS = 50
/** With this much rest for each wait, hundreds of checkers together keep the queue short. */
const REST_PER_WAIT = 20
const REST_AFTER_FAILURE_MS = 1000
const MAX_REST_MS = 5000

export class ReviewPace {
  #batchSize = FIRST_BATCH
  #restUntil = -Infinity

  /** How many may be checked now. */
  get allowance(): number {
    return performance.now() < this.#restUntil ? 0 : this.#batchSize
  }

  reset(): void {
    this.#batchSize = FIRST_BATCH
  }

  /** Takes in how long a batch took beyond the round trip, and whether any of it failed. */
  record(tookMs: number, hasFailed: boolean): void {
    if (tookMs <= QUICK_MS && !hasFailed) {
      this.#batchSize = Math.min(MAX_BATCH, 2 * this.#batchSize)
      return
    }
    this.#batchSize = Math.max(FIRST_BATCH, Math.floor(this.#batchSize / 2))
    const restMs = Math.max(
      (tookMs - QUICK_MS) * REST_PER_WAIT,
      hasFailed ? REST_AFTER_FAILURE_MS : 0
    )
    this.#restUntil = performance.now() + Math.min(MAX_REST_MS, restMs) * (0.5 + Math.random())
  }
}
