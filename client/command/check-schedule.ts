// When `run` checks its token. Each check costs the server a connection, and a login says all that
// a check would. So the interval counts from the last of either.
import { USUAL_CHECK_EVERY } from '../../core/api/check-every.js'
import type { HeldToken } from '../agent/held-token.js'
import { between } from '../agent/time.js'

export class CheckSchedule {
  readonly #startedAt = performance.now()
  #held: HeldToken | undefined
  #checkAt = 0
  #isSpread = false

  /** Without `ownInterval`, in seconds, it keeps the pace that came with the token. */
  constructor(private readonly ownInterval: number | undefined) {}

  get dueInMs(): number {
    return Math.max(0, this.#checkAt - performance.now())
  }

  /** If so, an early login can take the place of a check. */
  get isLoginNear(): boolean {
    return (this.#held?.dueInMs ?? Infinity) < this.#intervalMs / 2 && this.#checkAt > 0
  }

  get #intervalMs(): number {
    return 1000 * (this.ownInterval ?? this.#held?.checkEvery ?? USUAL_CHECK_EVERY)
  }

  /** A token that an earlier process left is checked at once. */
  follow(held: HeldToken | undefined): void {
    if (held === undefined || held === this.#held) return
    this.#held = held
    if (held.askedAt.monotonic >= this.#startedAt) this.#countFrom(held.askedAt.monotonic)
    else this.makeDue()
  }

  noteCheck(): void {
    this.#countFrom(performance.now())
  }

  makeDue(): void {
    this.#checkAt = 0
  }

  /** The end of an outage brings a fleet into step, as a common start does. */
  spreadAgain(): void {
    this.#isSpread = false
  }

  /** The first wait is any part of the interval, so that machines which start together part. */
  #countFrom(moment: number): void {
    this.#checkAt = moment + this.#intervalMs * between(this.#isSpread ? 0.9 : 0, 1)
    this.#isSpread = true
  }
}
