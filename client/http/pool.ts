// Open connections to one address, behind which a balancer or DNS may have several servers.
//
// Such a balancer chooses a server once for each connection, so the only way to reach another is
// to open a new one. Node's own pool cannot be asked for that, nor told which connection to drop.
// Here each connection is a transport that serves one call at a time.
import { type HttpOptions, type HttpTransport, httpTransport } from './index.js'

/** Each is replaced at a random age from half of this, so that clients do not act together. */
const MAX_AGE_MS = 60_000
const RENEW_AGAIN_MS = 5000

export interface Connection {
  readonly send: HttpTransport
  renewAt: number
  releasedAt?: number
  isReplaced?: boolean
}

export class Pool {
  readonly #options: HttpOptions
  readonly #open = new Set<Connection>()
  /** The one that was used last is at the end. */
  #idle: Connection[] = []

  constructor(options: HttpOptions) {
    this.#options = { env: { ...process.env }, ...options, keepAlive: true }
    // It connects at its first call, but a bad option is refused now.
    this.release(this.takeNew())
  }

  /** Each connection that is taken must be released or dropped. */
  take(): Connection {
    return this.#idle.pop() ?? this.takeNew()
  }

  /** One that has served a call since that moment, or else a new one. */
  takeUsedSince(moment: number): Connection {
    return (this.#idle.at(-1)?.releasedAt ?? -Infinity) > moment ? this.take() : this.takeNew()
  }

  takeNew(): Connection {
    const renewAt = performance.now() + MAX_AGE_MS * (1 - Math.random() / 2)
    const connection = { send: httpTransport(this.#options), renewAt }
    this.#open.add(connection)
    return connection
  }

  release(connection: Connection): void {
    connection.releasedAt = performance.now()
    if (connection.isReplaced) this.drop(connection)
    else if (this.#open.has(connection)) this.#idle.push(connection)
  }

  drop(connection: Connection): void {
    this.#open.delete(connection)
    this.#idle = this.#idle.filter((other) => other !== connection)
    connection.send.close()
  }

  /**
   * Replaces an old connection in the background, once a new one has passed `test`. Until then the
   * old one serves, as a server in a stampede turns new connections away and keeps the open ones.
   */
  async renewIfOld(old: Connection, test: (next: Connection) => Promise<boolean>): Promise<void> {
    if (performance.now() < old.renewAt || !this.#open.has(old)) return
    old.renewAt = performance.now() + RENEW_AGAIN_MS
    const next = this.takeNew()
    if (!(await test(next).catch(() => false))) return this.drop(next)
    this.release(next)
    old.isReplaced = true
    if (this.#idle.includes(old)) this.drop(old)
  }

  /** No connection that was made under other certificates serves another call. */
  trust(ca: string): void {
    this.#options.ca = ca
    for (const connection of this.#open) connection.isReplaced = true
    for (const connection of this.#idle) this.drop(connection)
  }

  /** Ends the calls under way too. */
  close(): void {
    for (const connection of this.#open) this.drop(connection)
  }
}
