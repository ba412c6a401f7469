// The checker's calls to its server, and what each kind of failure means.
import { CHECKER_VERSION, type CheckerCall, type Dated } from '../../core/api/checker.js'
import { sleepUntil } from '../../core/clock.js'
import type { FleetAuthError } from '../../core/errors.js'
import { LEASE_MS } from '../../core/memory/lease.js'
import { lastingFailure, mayPass, passingFailure } from '../failures.js'
import { isDistrust } from '../http/connection.js'
import { type HttpTransport, httpTransport } from '../http/index.js'
import { type Answer, refusalIn, replyIn } from '../transport.js'
import type { Settings } from './options.js'

type Question = Omit<CheckerCall, 'version'>

/** A server whose database is silent says so after 1.5 seconds. */
const TIMEOUT_MS = 2000
const SECOND_TRY_AFTER_MS = 500
/** So that a busy service does not flood a server that fails or refuses it. */
const PAUSE_AFTER_FAILURE_MS = 100
const REFUSAL_STANDS_MS = 500

const NO_ROUTE =
  'has no route for checkers. Check the address, that every replica is upgraded, ' +
  'and that a host mounts the group checker.'

/** Behind a balancer, another replica may do better than one that fails or hangs. */
async function withSecondTry<Reply>(
  attempt: (signal: AbortSignal) => Promise<Reply>
): Promise<Reply> {
  const loser = new AbortController()
  const first = attempt(loser.signal)
  let isRace = false
  const second = new Promise<void>((resolve) => {
    const timer = setTimeout(resolve, SECOND_TRY_AFTER_MS)
    first.catch(() => resolve()).finally(() => clearTimeout(timer))
  }).then(() => {
    isRace = true
    return attempt(loser.signal)
  })
  try {
    return await Promise.any([first, second])
  } catch (failure) {
    const { errors } = failure as AggregateError
    throw errors.find((error) => !mayPass(error)) ?? errors[0]
  } finally {
    if (isRace) loser.abort()
  }
}

export class Server {
  readonly host: string
  readonly #send: HttpTransport
  readonly #maxAgeMs: number
  #lastFailure = { at: -Infinity, error: undefined as unknown }
  #closed = false

  constructor({ url, apiKey, ca, graceMs }: Settings) {
    const headers = { authorization: `Bearer ${apiKey}`, 'content-type': 'application/json' }
    this.#send = httpTransport({ url, ca, headers, keepAlive: true, timeoutMs: TIMEOUT_MS })
    this.host = new URL(url).host
    this.#maxAgeMs = Math.max(LEASE_MS, graceMs)
  }

  /** A reply from a server's own grace counts only if it is younger than `maxAgeMs`. */
  async ask<Reply extends Dated>(question: Question, maxAgeMs = this.#maxAgeMs): Promise<Reply> {
    const { at, error } = this.#lastFailure
    if (!mayPass(error) && performance.now() < at + REFUSAL_STANDS_MS) throw error
    await sleepUntil(at + PAUSE_AFTER_FAILURE_MS)
    const body = JSON.stringify({ version: CHECKER_VERSION, ...question })
    try {
      return await withSecondTry((signal) => this.#try<Reply>(body, maxAgeMs, signal))
    } catch (failure) {
      this.#lastFailure = { at: performance.now(), error: failure }
      throw failure
    }
  }

  withoutDatabase(): FleetAuthError {
    return passingFailure(`${this.host} cannot reach its database, so it may not know of a ban.`)
  }

  close(): void {
    this.#closed = true
    this.#send.close()
  }

  async #try<Reply extends Dated>(
    body: string,
    maxAgeMs: number,
    signal: AbortSignal
  ): Promise<Reply> {
    if (this.#closed) throw lastingFailure('The checker is closed.')
    const call = { method: 'POST', path: 'checker', headers: {}, body, signal } as const
    const answer = await this.#send(call).catch(adviseNoPin)
    if (answer.status !== 200) throw this.#failureIn(answer)
    const reply = replyOrNothing<Reply>(answer)
    if (typeof reply?.age_ms !== 'number') throw lastingFailure(`${this.host} ${NO_ROUTE}`)
    if (reply.age_ms >= maxAgeMs) throw this.withoutDatabase()
    return reply
  }

  /** Only a 5xx is an outage. */
  #failureIn(answer: Answer): FleetAuthError {
    const { status } = answer
    const { code, message } = refusalIn(answer)
    if (status >= 500) return passingFailure(`${this.host} cannot check tokens now. ${message}`)
    if (status === 404 || status === 405) return lastingFailure(`${this.host} ${NO_ROUTE}`)
    if (status !== 401 && status !== 403) {
      return lastingFailure(`${this.host} refused the checker's call (${status}). ${message}`)
    }
    const advice = code.startsWith('api_key_') ? message : 'Give it a key with the role checker.'
    const cause = code === 'store_unavailable' ? status : code
    return lastingFailure(`${this.host} refused the checker's API key (${cause}). ${advice}`)
  }
}

/** The transport's advice is for an agent. A checker takes no pin. */
function adviseNoPin(error: Error): never {
  if (!isDistrust(error)) throw error
  throw lastingFailure(error.message.replace('pin or CA', 'ca.pem in the option "ca"'))
}

function replyOrNothing<Reply>(answer: Answer): Reply | undefined {
  try {
    return replyIn<Reply>(answer)
  } catch {
    return undefined
  }
}
