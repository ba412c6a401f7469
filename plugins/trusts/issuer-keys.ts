// The keys of an issuer that has discovery, and when they are fetched again. Only logins cause a
// fetch, so nothing goes on for a trust that was deleted.
import { isDeepStrictEqual } from 'node:util'
import { FleetAuthError } from '../../core/errors.js'
import type { Log } from '../../core/log.js'
import type { Jwks } from '../../core/trusts/issuer.js'
import { discoverKeys } from './discovery.js'

const REFRESH_MS = 5 * 60_000
const UNKNOWN_KEY_MS = 30_000
/** After a failure that left no keys at all. */
const RETRY_MS = 5000
const MAX_WAITERS = 1000

function unavailable(): FleetAuthError {
  const message = "The keys of the trust's issuer cannot be fetched. The server's log says why."
  return new FleetAuthError('store_unavailable', message, RETRY_MS / 1000)
}

export class IssuerKeys {
  /** It stays the same object for as long as the keys do, and outlasts any outage. */
  known: Jwks | undefined
  readonly #closing = new AbortController()
  #fetching: Promise<void> | undefined
  #waiters = 0
  #hasFailed = false
  #triedAt = -Infinity
  #soughtAt = -Infinity

  constructor(
    private readonly issuer: string,
    private readonly ca: string | undefined,
    private readonly log: Log | undefined
  ) {}

  /** After a quiet time the login waits, as a key may have been withdrawn long ago. */
  async current(): Promise<Jwks> {
    const age = performance.now() - this.#triedAt
    if (age >= (this.known ? 2 * REFRESH_MS : RETRY_MS)) await this.#waitForFetch()
    else if (age >= REFRESH_MS) this.#fetching ??= this.#fetch()
    if (this.known === undefined) throw unavailable()
    return this.known
  }

  /** For a token, shown at that moment, whose key is not among the known ones. */
  async newest(shownAt: number): Promise<Jwks> {
    const now = performance.now()
    if (this.#fetching) await this.#waitForFetch()
    else if (this.#triedAt <= shownAt && now - this.#soughtAt >= UNKNOWN_KEY_MS) {
      this.#soughtAt = now
      await this.#waitForFetch()
    }
    if (this.#hasFailed) throw unavailable()
    return this.known!
  }

  close(): void {
    this.#closing.abort()
  }

  async #waitForFetch(): Promise<void> {
    if (this.#waiters >= MAX_WAITERS) {
      throw new FleetAuthError('overloaded', "Too many logins wait for the trust's issuer.")
    }
    this.#waiters++
    await (this.#fetching ??= this.#fetch())
    this.#waiters--
  }

  async #fetch(): Promise<void> {
    const { issuer, ca } = this
    try {
      const jwks = await discoverKeys(issuer, ca, this.#closing.signal)
      if (!isDeepStrictEqual(jwks, this.known)) this.known = jwks
      this.#hasFailed = false
    } catch (error) {
      this.#hasFailed = true
      const fields = { issuer, reason: (error as Error).message }
      if (!this.#closing.signal.aborted) this.log?.warn(fields, "cannot fetch an issuer's keys")
    }
    this.#triedAt = performance.now()
    this.#fetching = undefined
  }
}
