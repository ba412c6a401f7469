// When a machine changes its password. Callers at the same time share one change.
import type { HeldToken } from './held-token.js'
import type { PasswordIdentity } from './password-identity.js'
import type { State } from './state.js'

export class Rotation {
  #running: Promise<void> | undefined

  constructor(
    private readonly identity: PasswordIdentity,
    private readonly state: State,
    private readonly everySeconds?: number
  ) {}

  /** The token tells the server's time. A change that was cut short is always due. */
  isDue(held?: HeldToken): boolean {
    const { state, everySeconds } = this
    if (!state.isJoined) return false
    const isUnderWay = state.successorOf(state.credentials().password) !== undefined
    const isOld = everySeconds && held && state.passwordAge(held.serverTime) >= everySeconds
    return isUnderWay || Boolean(isOld)
  }

  run(): Promise<void> {
    this.#running ??= this.identity
      .join()
      .then(() => this.identity.rotate(this.state))
      .finally(() => (this.#running = undefined))
    return this.#running
  }
}
