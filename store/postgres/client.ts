import type { EventEmitter } from 'node:events'
import { Socket } from 'node:net'
import { type Answer, StoreFault, within } from '../connection.js'
import type { PostgresTarget } from './url.js'

interface Result {
  command: string
  rows: object[]
  rowCount: number | null
}

/** The part of the `pg` package that is used here. */
interface Client extends EventEmitter {
  connection: EventEmitter
  connectionParameters: { options?: string; replication?: string }
  saslSession?: { mechanism: string } | null
  connect: () => Promise<unknown>
  query: (sql: string) => Promise<Result | Result[]>
  end: () => Promise<void>
}

export interface Driver {
  Client: new (settings: object) => Client
}

const GOODBYE_MS = 500
const UNBOUND_STEPS = ['authenticationCleartextPassword', 'authenticationMD5Password']

/** One socket to PostgreSQL, which takes nothing from the host's PG* variables. */
export class PostgresClient {
  readonly #socket = new Socket()
  readonly #client: Client
  #isLost = false
  #wasDismissed = false
  /** The driver tells the first caller why a connection ended, if any waits, and no later one. */
  #lostBy: Error | undefined

  constructor(
    driver: Driver,
    readonly target: PostgresTarget,
    private readonly onLost: () => void
  ) {
    this.#client = new driver.Client({
      ...target.settings,
      stream: () => this.#socket,
      enableChannelBinding: target.needsChannelBinding,
      keepAlive: true,
      keepAliveInitialDelayMillis: 30_000
    })
    // The driver has filled these from the environment, and a pooler refuses even empty options.
    this.#client.connectionParameters.options = target.options
    this.#client.connectionParameters.replication = undefined
    this.#client.on('error', (error: Error) => this.sever(error)).on('end', () => this.sever())
    this.#client.on('notice', ({ routine }: { routine?: string }) => {
      // Where its wait for a standby is cancelled, a commit only warns, and then reports success.
      if (routine !== 'SyncRepWaitForLSN') return
      this.sever(new StoreFault('EUNREPLICATED', 'no standby has confirmed the change'))
    })
  }

  get isOpen(): boolean {
    return !this.#isLost
  }

  get wasDismissed(): boolean {
    return this.#wasDismissed
  }

  sever(cause?: Error): void {
    if (!this.#isLost) this.#lostBy = cause
    this.#isLost = true
    this.#socket.destroy()
    this.onLost()
  }

  /** Hangs up through no fault of the host's. */
  dismiss(cause?: Error): void {
    this.#wasDismissed = true
    this.sever(cause)
  }

  async connect(): Promise<void> {
    const checks = this.target.needsChannelBinding ? [this.#channelIsBound()] : []
    await this.#unlessLost(Promise.all([...checks, this.#client.connect()]))
  }

  /** Gives an answer for each statement that reads or changes rows. */
  async query(sql: string): Promise<Answer[]> {
    return [await this.#unlessLost(this.#client.query(sql))]
      .flat()
      .filter(({ command }) => command !== 'SET' && command !== 'BEGIN')
      .map(({ rows, rowCount }) => ({ rows, changed: rowCount ?? 0 }))
  }

  async close(): Promise<void> {
    if (this.isOpen) await within(GOODBYE_MS, this.#client.end()).catch(() => {})
    this.sever()
  }

  async #unlessLost<Result>(call: Promise<Result>): Promise<Result> {
    const result = await call.catch((error: unknown) => Promise.reject(this.#lostBy ?? error))
    if (this.#lostBy !== undefined) throw this.#lostBy
    return result
  }

  /** The driver only prefers binding. This hangs up before it can prove the password unbound. */
  #channelIsBound(): Promise<void> {
    const { connection } = this.#client
    return new Promise((resolve, reject) => {
      const refuse = (): void => {
        reject(new StoreFault('EUNBOUND', 'it does not offer what channel_binding=require needs'))
        this.sever()
      }
      let isProven = false
      for (const step of UNBOUND_STEPS) connection.prependListener(step, refuse)
      connection.prependListener('authenticationSASLContinue', () => {
        if (this.#client.saslSession?.mechanism !== 'SCRAM-SHA-256-PLUS') refuse()
      })
      connection.on('authenticationSASLFinal', () => {
        isProven = true
      })
      connection.prependOnceListener('readyForQuery', () => (isProven ? resolve() : refuse()))
    })
  }
}
