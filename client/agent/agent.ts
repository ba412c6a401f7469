// When a machine logs in, waits, rotates and looks for a new CA.
import { setMaxListeners } from 'node:events'
import type { FleetAuthError } from '../../core/errors.js'
import { badOption, ifPossible, permanentError } from '../failures.js'
import { ownRefusalIn } from '../refusals.js'
import { refusal } from './errors.js'
import { HeldToken } from './held-token.js'
import { Identity } from './identity.js'
import { type AgentOptions, checkOptions, type CheckedAgentOptions } from './options.js'
import { Server } from './server.js'
import { fingerprint, State } from './state.js'
import {
  atMostSince,
  Backoff,
  LONGEST_WAIT_MS,
  MINUTE_MS,
  type Moment,
  now,
  since
} from './time.js'

/** What the command needs beyond the library's options. */
export interface Extras {
  /** Processes with the same state folder use one token until it is due. */
  shareToken?: boolean
  /** Hears of a rotation or a refresh of the CA that failed in the background. */
  onTrouble?: (error: FleetAuthError) => void
}

const SHARED_TOKEN = 'shared-token'
const CA_REFRESH_MS = 12 * 60 * MINUTE_MS
/** How long callers wait for a renewal, while the old token would do. */
const PATIENCE_MS = 1000
/** How long a short-lived process stays for a renewal that it did not wait for. */
const LINGER_MS = 5000

function timeUp(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms).unref())
}

export class MachineAgent {
  readonly #settings: CheckedAgentOptions
  readonly #extras: Extras
  readonly #state: State | undefined
  readonly #server: Server
  readonly #identity: Identity
  readonly #closing = new AbortController()
  readonly #afterFailure = new Backoff()
  readonly #afterRefusal = new Backoff()
  readonly #afterTrouble = new Backoff()
  #held: HeldToken | undefined
  #lastError: unknown
  #caRefreshedAt: Moment | undefined
  #timer: NodeJS.Timeout | undefined
  #joining: Promise<void> | undefined
  #login: { token: Promise<string>; patience: Promise<void> } | undefined
  #rotation: Promise<void> | undefined
  #upkeep: Promise<void> | undefined

  constructor(options: AgentOptions, extras: Extras = {}) {
    const settings = checkOptions(options)
    this.#settings = settings
    this.#extras = extras
    this.#state = settings.stateDir === undefined ? undefined : new State(settings.stateDir)
    this.#server = new Server(settings, this.#state, this.#closing.signal)
    this.#identity = new Identity(settings, this.#state, this.#server)
    setMaxListeners(0, this.#closing.signal)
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

  /** One try, with no wait. Resolves to the name. A machine that has joined refreshes its CA. */
  async join(): Promise<string> {
    if (this.#state?.isJoined) {
      ifPossible(() => this.#state?.writeCopies())
      await this.#refreshCa().catch(() => {})
    }
    await this.#join()
    return this.#identity.credentials.name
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
    if (this.#sharedToken()?.text === token) this.#state?.remove(SHARED_TOKEN)
  }

  /**
   * Asks the server. Only its own 401 means ended: a server that is away has ended nothing, and
   * the error then says why it could not be asked.
   */
  async validityOf(token: string): Promise<'valid' | 'ended' | FleetAuthError> {
    const headers = { authorization: `Bearer ${token}` }
    try {
      const answer = await this.#server.send({ method: 'GET', path: 'verify', headers })
      if (answer.status === 401 && ownRefusalIn(answer)) return 'ended'
      if (answer.status !== 200) return refusal(answer, 'The check of the token')
      this.#afterRefusal.reset()
      return 'valid'
    } catch (error) {
      return error as FleetAuthError
    }
  }

  async rotate(): Promise<void> {
    this.#requireOpen()
    const state = this.#state
    if (!state) throw badOption('Only an agent with a stateDir can keep a new password.')
    this.#rotation ??= this.#join()
      .then(() => this.#identity.rotate(state))
      // The old password's tokens end with the password grace.
      .then(() => this.#held?.makeDue())
      .finally(() => {
        this.#rotation = undefined
        this.#schedule()
      })
    return this.#rotation
  }

  /**
   * Refreshes the CA and rotates, if due. It runs by itself after a login and each minute, and
   * never rejects.
   */
  upkeep(): Promise<void> {
    this.#upkeep ??= this.#doWhatIsDue().finally(() => (this.#upkeep = undefined))
    return this.#upkeep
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

  #join(): Promise<void> {
    this.#joining ??= this.#identity.join().finally(() => (this.#joining = undefined))
    return this.#joining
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
      await this.#join()
      const askedAt = now()
      const held = new HeldToken(await this.#identity.logIn(), this.#owner(), askedAt)
      if (this.#held?.isRefused) this.#afterRefusal.lengthen()
      this.#hold(held)
      if (this.#extras.shareToken) {
        ifPossible(() => this.#state?.write(SHARED_TOKEN, held.serialize()))
      }
      this.upkeep()
      return held.text
    } catch (error) {
      const { code, retryAfter } = error as FleetAuthError
      // A banned machine must still trust the server when its ban is lifted.
      if (code === 'invalid_credentials') await this.#refreshCaIfDue().catch(() => {})
      this.#lastError = error
      this.#afterFailure.lengthen(retryAfter)
      throw error
    }
  }

  #hold(token: HeldToken): void {
    this.#held = token
    this.#lastError = undefined
    this.#afterFailure.reset()
  }

  #owner(): string {
    const { credentials } = this.#identity
    return fingerprint(JSON.stringify([this.#server.url, credentials, this.#settings.scopes]))
  }

  #sharedToken(): HeldToken | undefined {
    if (!this.#extras.shareToken) return undefined
    return ifPossible(() => HeldToken.parse(this.#state?.read(SHARED_TOKEN) ?? '', this.#owner()))
  }

  #takeSharedToken(): void {
    const shared = this.#sharedToken()
    if (!shared || shared.text === this.#held?.text) return
    if (this.#held && shared.dueInMs === 0) return
    this.#hold(shared)
    // The process that logged in has seen to that.
    if (shared.dueInMs > 0) this.#caRefreshedAt ??= shared.askedAt
    this.#schedule()
  }

  /** Timers stop in a suspend, so none is set for long. */
  #schedule(): void {
    clearTimeout(this.#timer)
    if (this.#closing.signal.aborted) return
    const troubleMs = this.#afterTrouble.leftMs || MINUTE_MS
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

  async #doWhatIsDue(): Promise<void> {
    if (this.#afterTrouble.leftMs > 0) return
    const outcomes = await Promise.allSettled([this.#refreshCaIfDue(), this.#rotateIfDue()])
    const troubles = outcomes.flatMap((outcome) => ('reason' in outcome ? [outcome.reason] : []))
    if (troubles.length === 0 || this.#closing.signal.aborted) return this.#afterTrouble.reset()
    this.#afterTrouble.lengthen(troubles.at(-1).retryAfter)
    for (const trouble of troubles) this.#extras.onTrouble?.(trouble)
    this.#schedule()
  }

  async #refreshCaIfDue(): Promise<void> {
    const last = this.#caRefreshedAt
    if (last === undefined || atMostSince(last) > CA_REFRESH_MS) await this.#refreshCa()
  }

  async #refreshCa(): Promise<void> {
    await this.#server.refreshCa()
    this.#caRefreshedAt = now()
  }

  async #rotateIfDue(): Promise<void> {
    const [state, held, { rotateEvery }] = [this.#state, this.#held, this.#settings]
    if (!state?.isJoined) return
    const isUnderWay = state.successorOf(state.credentials().password) !== undefined
    const isOld = rotateEvery && held && state.passwordAge(held.serverTime) >= rotateEvery
    if (isUnderWay || isOld) await this.rotate()
  }
}
