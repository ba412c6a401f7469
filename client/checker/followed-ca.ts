// With `pin` or `ca`, a checker follows the server's CA as an agent does, but in memory.
import { CA_REFRESH_MS, CA_TIMEOUT_MS, caByPin, GET_CA, type GetCa, nextCa } from '../agent/ca.js'
import { asOutage } from '../failures.js'
import { isDistrust } from '../http/connection.js'
import { httpTransport } from '../http/index.js'
import type { Pool } from '../http/pool.js'
import { steadyNow } from './clock.js'
import type { CheckedOptions } from './options.js'

const TRY_AGAIN_MS = 600_000
/** So that a busy service does not flood a server that has another key. */
const PIN_AGAIN_MS = 500

export class FollowedCa {
  readonly #closed = new AbortController()
  /** An idle checker must not miss the next CA either. */
  readonly #ticker = setInterval(() => this.refreshIfDue(), TRY_AGAIN_MS).unref()
  #fetched: string | undefined
  #refreshAt = -Infinity
  #pinning: Promise<void> | undefined

  constructor(
    private readonly settings: CheckedOptions,
    private readonly pool: Pool
  ) {}

  /** Makes the call. The pin fetches the CA where there is none that vouches for the server. */
  async vouchFor<Result>(call: () => Promise<Result>): Promise<Result> {
    const { url, pin } = this.settings
    try {
      if (this.#trusted) return await call()
    } catch (error) {
      if (!pin || !isDistrust((error as Error).cause ?? error)) throw error
    }
    this.#pinning ??= caByPin(this.#get, url, pin)
      .then((ca) => this.#take(ca), asOutage)
      .finally(() => setTimeout(() => (this.#pinning = undefined), PIN_AGAIN_MS).unref())
    await this.#pinning
    return call()
  }

  /** It never rejects: while the present CA vouches for the server, checks are not affected. */
  async refreshIfDue(): Promise<void> {
    if (steadyNow() < this.#refreshAt) return
    this.#refreshAt = steadyNow() + TRY_AGAIN_MS
    try {
      const answer = await this.vouchFor(() => this.#get({ ca: this.#trusted }))
      const next = await nextCa(this.#get, answer, this.#fetched ?? this.settings.ca)
      if (next !== undefined) this.#take(next)
      this.#refreshAt = steadyNow() + CA_REFRESH_MS
    } catch {}
  }

  close(): void {
    clearInterval(this.#ticker)
    this.#closed.abort()
  }

  get #trusted(): string {
    return [this.settings.ca, this.#fetched].join('\n').trim()
  }

  readonly #get: GetCa = (trust) => {
    const options = { url: this.settings.url, maxBytes: 1 << 20, timeoutMs: CA_TIMEOUT_MS }
    return httpTransport({ ...options, ...trust })({ ...GET_CA, signal: this.#closed.signal })
  }

  #take(ca: string): void {
    this.#refreshAt = steadyNow() + CA_REFRESH_MS
    if (ca === this.#fetched) return
    this.#fetched = ca
    this.pool.trust(this.#trusted)
  }
}
