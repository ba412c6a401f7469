import type { EventEmitter } from 'node:events'
import { Socket } from 'node:net'
import { type Answer, CONNECTION_LOST, StoreFault, within } from '../driver.js'
import type { PostgresTarget } from './url.js'

interface Result {
  command: string
  rows: object[]
  rowCount: number | null
}

type Results = Result | Result[]

/** The messages of PostgreSQL's extended protocol. */
interface Wire extends EventEmitter {
  stream: Socket
  parse: (message: { text: string }) => void
  bind: (message: object) => void
  describe: (message: { type: 'P' }) => void
  execute: (message: object) => void
}

interface Query {
  submit: (wire: Wire) => unknown
}

/** The part of the `pg` package that is used here. */
interface Client extends EventEmitter {
  connection: Wire
  connectionParameters: { options?: string; replication?: string }
  processID: number | null
  saslSession?: { mechanism: string } | null
  connect: () => Promise<unknown>
  query: (query: Query) => void
  end: () => Promise<void>
}

export interface Driver {
  Client: new (settings: object) => Client
  Query: new (
    sql: string,
    values: unknown[],
    done: (error: Error | null, results: Results) => void
  ) => Query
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
    private readonly driver: Driver,
    readonly target: PostgresTarget,
    private readonly onLost: () => void
  ) {
    this.#client = new driver.Client({
      ...target.settings,
      stream: () => this.#socket,
      enableChannelBinding: target.channelBinding !== 'disable',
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

  /** The IP address that it reached. A Unix socket has none. */
  get address(): string | undefined {
    return this.#socket.remoteAddress
  }

  /** As given at login. A pooler makes one up, since it has no server process for the client. */
  get processId(): number | null {
    return this.#client.processID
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

  /** Hangs up through no fault of the server's. */
  dismiss(cause?: Error): void {
    this.#wasDismissed = true
    this.sever(cause)
  }

  async connect(): Promise<void> {
    const checks = this.target.channelBinding === 'require' ? [this.#channelIsBound()] : []
    await this.#unlessLost(Promise.all([...checks, this.#client.connect()]))
  }

  /**
   * Sends the statements in one round trip, and so in one transaction. The values are for the last.
   * Gives an answer for each that reads or changes rows.
   */
  async query(statements: string[], values: unknown[] = []): Promise<Answer[]> {
    const call = new Promise<Results>((resolve, reject) => {
      // With values, a query of the driver's holds one statement only.
      const first = values.length === 0 ? [] : statements.slice(0, -1)
      const sql = statements.slice(first.length).join('; ')
      const query = new this.driver.Query(sql, values, (error, results) =>
        error ? reject(error) : resolve(results)
      )
      this.#client.query(first.length === 0 ? query : precededBy(first, query))
    })
    return [await this.#unlessLost(call)]
      .flat()
      .filter(({ command }) => command !== 'SET' && command !== 'BEGIN')
      .map(({ rows, rowCount }) => ({ rows, changed: rowCount ?? 0 }))
  }

  async close(): Promise<void> {
    if (this.isOpen) await within(GOODBYE_MS, this.#client.end()).catch(() => {})
    this.sever()
  }

  async #unlessLost<Result>(call: Promise<Result>): Promise<Result> {
    const result = await call.catch((error: Error) =>
      Promise.reject(withCode(this.#lostBy ?? error))
    )
    if (this.#lostBy !== undefined) throw withCode(this.#lostBy)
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

function precededBy(statements: string[], query: Query): Query {
  const submit = query.submit.bind(query)
  query.submit = (wire) => {
    wire.stream.cork()
    for (const text of statements) {
      wire.parse({ text })
      wire.bind({})
      wire.describe({ type: 'P' })
      wire.execute({})
    }
    const failure = submit(wire)
    wire.stream.uncork()
    return failure
  }
  return query
}

function withCode(error: NodeJS.ErrnoException): Error {
  return Object.assign(error, { code: error.code ?? CONNECTION_LOST })
}
