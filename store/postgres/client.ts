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

  constructor(
    driver: Driver,
    private readonly target: PostgresTarget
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
    this.#client.on('error', this.sever).on('end', this.sever)
  }

  get isOpen(): boolean {
    return !this.#isLost
  }

  readonly sever = (): void => {
    this.#isLost = true
    this.#socket.destroy()
  }

  async connect(): Promise<void> {
    const checks = this.target.needsChannelBinding ? [this.#channelIsBound()] : []
    await Promise.all([...checks, this.#client.connect()])
  }

  /** Of several statements, it gives the answer of the last one that is no SET. */
  async query(sql: string): Promise<Answer> {
    const results = [await this.#client.query(sql)].flat()
    const result = results.findLast(({ command }) => command !== 'SET')
    return { rows: result?.rows ?? [], changed: result?.rowCount ?? 0 }
  }

  async close(): Promise<void> {
    if (this.isOpen) await within(GOODBYE_MS, this.#client.end()).catch(() => {})
    this.sever()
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
