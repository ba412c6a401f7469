// When a machine logs in, and when it waits.
import { setMaxListeners } from 'node:events'
import type { FleetAuthError } from '../../core/errors.js'
import { badOption, ifPossible, permanentError } from '../failures.js'
import { HeldToken } from './held-token.js'
import type { Identity } from './identity.js'
import { type AgentOptions, checkOptions } from './options.js'
import { PasswordIdentity } from './password-identity.js'
import { Rotation } from './rotation.js'
import { Server, type Validity } from './server.js'
import { SharedToken } from './shared-token.js'
import { fingerprint, State } from './state.js'
import { Backoff, LONGEST_WAIT_MS, MINUTE_MS, now, since, timeUp } from './time.js'
import { TrustIdentity } from './trust-identity.js'
import { Upkeep } from './upkeep.js'

/** What the command needs beyond the library's options. */
export interface Extras {
  /** Processes with the same state folder use one token until it is due. */
  shareToken?: boolean
  /** It ends at once, so it leaves the CA to the process that logged in. */
  isShortLived?: boolean
  /** Hears of a rotation or a refresh of the CA that failed in the background. */
  onTrouble?: (error: FleetAuthError) => void
}

/** How long callers wait for a renewal, while the old token would do. */
const PATIENCE_MS = 1000
/** How long a short-lived process stays for a renewal that it did not wait for. */
const LINGER_MS = 5000

export class MachineAgent {
  readonly server: Server
  readonly #identity: Identity
  readonly #rotation: Rotation | undefined
  readonly #shared: SharedToken
  readonly #upkeep: Upkeep
  readonly #owner: () => string
  readonly #isShortLived: boolean | undefined
  readonly #closing = new AbortController()
  readonly #afterFailure = new Backoff()
  readonly #afterRefusal = new Backoff()
  #held: HeldToken | undefined
  #lastError: unknown
  #timer: NodeJS.Timeout | undefined
  #login: { token: Promise<string>; patience: Promise<void> } | undefined

  constructor(options: AgentOptions, { shareToken, isShortLived, onTrouble }: Extras = {}) {
    const settings = checkOptions(options)
    const state = settings.stateDir === undefined ? undefined : new State(settings.stateDir)
    const server = new Server(settings, state, this.#closing.signal)
    const identity = settings.trust
      ? new TrustIdentity(settings.trust, settings, server)
      : new PasswordIdentity(settings, state, server)
    this.server = server
    this.#identity = identity
    if (state && identity instanceof PasswordIdentity) {
      this.#rotation = new Rotation(identity, state, settings.rotateEvery)
    }
    this.#owner = () =>
      fingerprint(JSON.stringify([server.url, identity.credentials, settings.scopes]))
    this.#shared = new SharedToken(shareToken ? state : undefined, this.#owner)
    this.#isShortLived = isShortLived
    const rotateIfDue = async (): Promise<void> => {
      if (this.#rotation?.isDue(this.#held)) await this.rotate()
    }
    this.#upkeep = new Upkeep(server, rotateIfDue, (error) => {
      if (!this.#closing.signal.aborted) onTrouble?.(error)
      this.#schedule()
    })
    setMaxListeners(0, this.#closing.signal)
  }

  get held(): HeldToken | undefined {
    return this.#held
  }

  /** Milliseconds until `token()` would log in: the token is due, and any wait is over. */
  get dueInMs(): number {
    const held = this.#held
    const dueInMs = Math.min(held?.dueInMs ?? 0, held?.isRefused ? this.#afterRefusal.leftMs : 1e12)
    return Math.max(dueInMs, this.#afterFailure.leftMs)
  }

  /** Why the latest login failed, also where `token()` went on with the old token. */
  get lastError(): unknown {
    return this.#lastError
  }

  /** One try, with no wait. */
  join(): Promise<void> {
    return this.#identity.join()
  }

  /** One try, whatever token it holds. */
  logIn(): Promise<string> {
    return this.#logInOnce().token
  }

  async token(): Promise<string> {
    this.#requireOpen()
    if (this.#held === undefined || this.#held.dueInMs === 0) this.#takeSharedToken()
    const held = this.#held
    const isUsable = (): boolean => held !== undefined && !held.hasExpired && !held.isRefused
    if (this.#login === undefined && this.dueInMs > 0) {
      // A refused token is given until the next login is allowed, as other services may take it.
      if (held && (isUsable() || this.#lastError === undefined)) return held.text
      throw this.#lastError
    }
    const { token, patience } = this.#logInOnce()
    try {
      if (held && isUsable() && !held.mayHaveExpired) {
        await Promise.race([token, patience])
        if (this.#held === held && isUsable()) return held.text
      }
      return await token
    } catch (error) {
      this.#requireOpen()
      if (held && isUsable()) return held.text
      throw error
    }
  }

  discard(token: string): void {
    const held = this.#held
    if (held?.text !== token || held.isRefused) return
    held.isRefused = true
    if (since(held.askedAt) > LONGEST_WAIT_MS) this.#afterRefusal.reset()
    this.#shared.discard(token)
  }

  async validityOf(token: string, timeoutMs?: number): Promise<Validity> {
    const validity = await this.server.validityOf(token, timeoutMs)
    if (validity === 'valid') this.#afterRefusal.reset()
    return validity
  }

  async rotate(): Promise<void> {
    this.#requireOpen()
    if (this.#identity instanceof TrustIdentity) {
      throw badOption('A trust has no password to change.')
    }
    if (!this.#rotation) throw badOption('Only an agent with a stateDir can keep a new password.')
    await this.#rotation.run().finally(() => this.#schedule())
    // The old password's tokens end with the password grace.
    this.#held?.makeDue()
    this.#schedule()
  }

  /** It runs by itself after a login and each minute. */
  upkeep(): Promise<void> {
    return this.#upkeep.run()
  }

  /** For a short-lived process, before `close()` would cut a renewal or the upkeep short. */
  async finish(): Promise<void> {
    await Promise.race([this.#login?.token.catch(() => {}), timeUp(LINGER_MS)])
    await this.upkeep()
  }

  close(): void {
    this.#closing.abort(permanentError('The agent is closed.'))
    clearTimeout(this.#timer)
  }

  #requireOpen(): void {
    this.#closing.signal.throwIfAborted()
  }

  #logInOnce(): { token: Promise<string>; patience: Promise<void> } {
    this.#login ??= {
      patience: timeUp(PATIENCE_MS),
      token: this.#logIn().finally(() => {
        this.#login = undefined
        this.#schedule()
      })
    }
    return this.#login
  }

  async #logIn(): Promise<string> {
    try {
      await this.join()
      // First, so that a machine that is refused, or closed at once, has the next CA all the same.
      await this.#upkeep.refreshCaIfDue().catch(() => {})
      const askedAt = now()
      const held = new HeldToken(await this.#identity.logIn(), this.#owner(), askedAt)
      this.server.remember()
      if (this.#held?.isRefused) this.#afterRefusal.lengthen()
      this.#hold(held)
      this.#shared.write(held)
      this.upkeep()
      return held.text
    } catch (error) {
      this.#lastError = error
      this.#afterFailure.lengthen((error as FleetAuthError).retryAfter)
      throw error
    }
  }

  #hold(token: HeldToken): void {
    this.#held = token
    this.#lastError = undefined
    this.#afterFailure.reset()
  }

  #takeSharedToken(): void {
    const shared = this.#shared.read()
    if (!shared || shared.text === this.#held?.text) return
    if (this.#held && shared.dueInMs === 0) return
    this.#hold(shared)
    if (shared.dueInMs > 0) {
      if (this.#isShortLived) this.#upkeep.caRefreshedAt ??= shared.askedAt
      else this.upkeep()
    }
    this.#schedule()
  }

  /** Timers stop in a suspend, so none is set for long. */
  #schedule(): void {
    clearTimeout(this.#timer)
    if (this.#closing.signal.aborted) return
    const troubleMs = this.#upkeep.afterTrouble.leftMs || MINUTE_MS
    const loginMs = this.#login || !(this.#held || this.#lastError) ? MINUTE_MS : this.dueInMs
    const waitMs = Math.min(loginMs, troubleMs, MINUTE_MS)
    this.#timer = setTimeout(() => this.#wake(), Math.ceil(waitMs) + 1).unref()
  }

  async #wake(): Promise<void> {
    const held = this.#held
    // Another process has rotated.
    if (held && held.owner !== (ifPossible(() => this.#owner()) ?? held.owner)) held.makeDue()
    if (held || this.#lastError) await this.token().catch(() => {})
    if (!this.#login && !this.#lastError) await this.upkeep()
    this.#schedule()
  }
}
