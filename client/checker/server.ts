// The checker's calls to its server, and what each kind of failure means.
import { CHECKER_VERSION, type CheckerCall, type Dated } from '../../core/api/checker.js'
import { sleepUntil } from '../../core/clock.js'
import type { FleetAuthError } from '../../core/errors.js'
import { LEASE_MS } from '../../core/memory/lease.js'
import { asOutage, permanentError, isRetryable, retryableError } from '../failures.js'
import { type Connection, Pool } from '../http/pool.js'
import { ownRefusalIn } from '../refusals.js'
import { type Answer, fieldsOf } from '../transport.js'
import { FollowedCa } from './followed-ca.js'
import { Health } from './health.js'
import type { CheckedOptions } from './options.js'
import { firstGood } from './tries.js'

type Question = Omit<CheckerCall, 'version'>

/** A server whose database is silent says so after 1.5 seconds. */
const TIMEOUT_MS = 2000
/** Four tries begin before an outage grace takes the silence for an outage. */
const NEXT_TRY_AFTER_MS = 350
/** With `maxLag`, a call has time to connect from afar. TCP, TLS and the call take a trip each. */
const DISTANT_TIMEOUT_MS = 5000
const TRIPS_OF_A_NEW_CONNECTION = 3
const FIRST_GUESS_OF_TRIP_MS = 600
/** Where a balancer has other clients too, one replica can get several of our tries in a row. */
const TRIES = 4
/** So that a busy service does not flood a server that fails or refuses it. */
const PAUSE_AFTER_FAILURE_MS = 100
const REFUSAL_KEPT_MS = 500
/**
 * When two calls in a row have failed, all replicas are probably in the same trouble. A new
 * connection costs a server as much as thirty calls, so for this long the checker keeps its own.
 */
const STAY_MS = 1500
const TRIES_WHILE_STAYING = 2

const NO_ROUTE =
  'has no route for checkers. Check the address, that every replica is upgraded, ' +
  'and that a host mounts the group checker.'

/** False for a reply from a server's outage grace, which may lack another replica's ban. */
function isCurrent(reply: Dated): boolean {
  return reply.age_ms < LEASE_MS
}

export class Server {
  readonly address: string
  readonly #pool: Pool
  readonly #ca: FollowedCa | undefined
  readonly #maxAgeMs: number
  /** The quickest call so far. Without `maxLag` the server counts as near. */
  #roundTripMs: number
  #lastFailure = { at: -Infinity, error: undefined as unknown }
  #stayUntil = -Infinity
  #hasJustFailed = false
  #closed = false

  constructor(
    settings: CheckedOptions,
    private readonly health = new Health()
  ) {
    const { url, apiKey, ca, pin, graceMs, maxLagMs } = settings
    const headers = { authorization: `Bearer ${apiKey}`, 'content-type': 'application/json' }
    this.#pool = new Pool({
      url,
      ca,
      headers,
      timeoutMs: maxLagMs ? DISTANT_TIMEOUT_MS : TIMEOUT_MS
    })
    this.#ca = ca || pin ? new FollowedCa(settings, this.#pool) : undefined
    this.#roundTripMs = maxLagMs ? FIRST_GUESS_OF_TRIP_MS : 0
    this.address = new URL(url).host
    this.#maxAgeMs = Math.max(LEASE_MS, graceMs)
  }

  /** A reply from a server's own outage grace counts only if it is younger than `maxAgeMs`. */
  async ask<Reply extends Dated>(question: Question, maxAgeMs = this.#maxAgeMs): Promise<Reply> {
    const { at, error } = this.#lastFailure
    if (!isRetryable(error) && performance.now() < at + REFUSAL_KEPT_MS) throw error
    await sleepUntil(at + PAUSE_AFTER_FAILURE_MS)
    const body = JSON.stringify({ version: CHECKER_VERSION, ...question })
    try {
      const call = (): Promise<Reply> => this.#bestReply(body, maxAgeMs)
      const reply = await (this.#ca?.vouchFor(call) ?? call())
      this.#ca?.refreshIfDue()
      if (isCurrent(reply)) this.health.worked()
      else this.health.failed(this.withoutDatabase())
      return reply
    } catch (failure) {
      this.#lastFailure = { at: performance.now(), error: failure }
      if (!this.#closed) this.health.failed(failure as FleetAuthError)
      throw failure
    }
  }

  withoutDatabase(): FleetAuthError {
    return retryableError(`${this.address} cannot reach its database, so it may not know of a ban.`)
  }

  close(): void {
    this.#closed = true
    this.#ca?.close()
    this.#pool.close()
  }

  /** Behind a balancer, another replica may do better than one that fails, hangs or is cut off. */
  async #bestReply<Reply extends Dated>(body: string, maxAgeMs: number): Promise<Reply> {
    const isStaying = performance.now() < this.#stayUntil
    let lastRetryAt = Infinity
    const connectionFor = (index: number): Connection => {
      if (index === 0 || isStaying) return this.#pool.take()
      // Calls that take turns at a balancer can each meet the same replica every time.
      // So a connection that has worked since the last retry is better than a new one.
      const connection = this.#pool.takeUsedSince(lastRetryAt)
      lastRetryAt = performance.now()
      return connection
    }
    const { good, poor, errors } = await firstGood<Reply>({
      tries: isStaying ? TRIES_WHILE_STAYING : TRIES,
      nextTryAfterMs: NEXT_TRY_AFTER_MS + TRIPS_OF_A_NEW_CONNECTION * this.#roundTripMs,
      attempt: (index, signal) => this.#try(connectionFor(index), body, signal, isStaying),
      isGood: isCurrent
    })
    if (good !== undefined) {
      this.#stayUntil = -Infinity
      this.#hasJustFailed = false
      return good
    }
    if (!isStaying && this.#hasJustFailed) this.#stayUntil = performance.now() + STAY_MS
    this.#hasJustFailed = true
    // A replica in its outage grace may not know that the key is revoked.
    const refusal = errors.find((error) => !isRetryable(error))
    if (refusal !== undefined) throw refusal
    const [youngest] = poor.sort((one, other) => one.age_ms - other.age_ms)
    if (youngest === undefined) throw errors[0]
    if (youngest.age_ms >= maxAgeMs) throw this.withoutDatabase()
    return youngest
  }

  async #try<Reply extends Dated>(
    connection: Connection,
    body: string,
    signal: AbortSignal,
    isStaying: boolean
  ): Promise<Reply> {
    const pool = this.#pool
    let isGood = false
    try {
      const reply = await this.#call<Reply>(connection, body, signal)
      isGood = isCurrent(reply)
      if (isGood) pool.renewIfOld(connection, (next) => this.#call(next, body).then(isCurrent))
      return reply
    } finally {
      if ((isGood || isStaying) && !this.#closed) pool.release(connection)
      else pool.drop(connection)
    }
  }

  async #call<Reply extends Dated>(
    { send }: Connection,
    body: string,
    signal?: AbortSignal
  ): Promise<Reply> {
    if (this.#closed) throw permanentError('The checker is closed.')
    const call = { method: 'POST', path: 'checker', headers: {}, body, signal } as const
    const began = performance.now()
    const answer = await send(call).catch(asOutage)
    this.#roundTripMs = Math.min(this.#roundTripMs, performance.now() - began)
    const reply = answer.status === 200 ? (fieldsOf(answer.body) as Partial<Reply>) : undefined
    if (typeof reply?.age_ms !== 'number') throw this.#failureIn(answer)
    return reply as Reply
  }

  /** Only fleet-auth's own 4xx is permanent. All else is an outage. */
  #failureIn(answer: Answer): FleetAuthError {
    const { status } = answer
    const own = ownRefusalIn(answer)
    if (status >= 500) {
      const cause = own?.message ?? `The server answered ${status}.`
      return retryableError(`${this.address} cannot check tokens now. ${cause}`)
    }
    const hasNoRoute = status === 404 || status === 405
    if (own === undefined) {
      const cause = `${this.address} answered ${status}, but not as fleet-auth does.`
      const advice = hasNoRoute
        ? `It is stopped, or it ${NO_ROUTE}`
        : 'Check the address, and any proxy.'
      return retryableError(`${cause} ${advice}`)
    }
    const { code, message } = own
    if (hasNoRoute) return permanentError(`${this.address} ${NO_ROUTE}`)
    if ((status !== 401 && status !== 403) || code === 'untrusted_peer') {
      return permanentError(`${this.address} refused the checker's call (${status}). ${message}`)
    }
    const advice = code.startsWith('api_key_') ? message : 'Give it a key with the role checker.'
    return permanentError(`${this.address} refused the checker's API key (${code}). ${advice}`)
  }
}
