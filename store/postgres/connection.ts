import {
  type Answer,
  type Connection,
  ServerMoved,
  StoreFault,
  type TransactionKind,
  within
} from '../connection.js'
import type { PostgresClient } from './client.js'
import type { Primary } from './primary.js'

const CANCELLED = '57014'
const READ_ONLY = '25006'
/** The server gives up this much sooner than we do, so that it frees its backend itself. */
const SERVER_MARGIN_MS = 100

const ISOLATION: Record<TransactionKind, string> = {
  write: 'read committed',
  longWrite: 'read committed',
  snapshot: 'repeatable read'
}

/** Keeps no state in its session, so that a pooler may share that between transactions. */
export class PostgresConnection implements Connection {
  #inTransaction = false

  constructor(
    private readonly client: PostgresClient,
    private readonly primary: Primary
  ) {}

  get isUsable(): boolean {
    return this.client.isOpen
  }

  async query(sql: string, timeoutMs: number): Promise<Answer> {
    const { client, primary } = this
    // Statements that are sent together make one transaction.
    if (!this.#inTransaction) {
      return this.#within(timeoutMs, primary.ask(client, timeLimit(timeoutMs), sql))
    }
    const answers = await this.#within(timeoutMs, primary.send(client, sql))
    return answers.at(-1) ?? { rows: [], changed: 0 }
  }

  async begin(kind: TransactionKind, timeoutMs: number): Promise<void> {
    this.#inTransaction = true
    const opening = `begin isolation level ${ISOLATION[kind]}; ${timeLimit(timeoutMs)}`
    const mode = kind === 'snapshot' ? 'set transaction read only' : undefined
    await this.#within(timeoutMs, this.primary.ask(this.client, opening, mode))
  }

  async end(how: 'commit' | 'rollback', timeoutMs: number): Promise<void> {
    this.#inTransaction = false
    await this.#within(timeoutMs, this.primary.send(this.client, how))
  }

  close(): Promise<void> {
    return this.client.close()
  }

  async #within<Result>(timeoutMs: number, call: Promise<Result>): Promise<Result> {
    try {
      return await within(timeoutMs, call, () => this.client.sever())
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException
      if (code === CANCELLED) throw new StoreFault('ETIMEDOUT', 'a query took too long')
      if (code !== READ_ONLY) throw error
      // The next connection may land on the primary.
      this.client.sever()
      throw new ServerMoved('it is read-only, so it counts as a standby')
    }
  }
}

function timeLimit(timeoutMs: number): string {
  return `set local statement_timeout = ${timeoutMs - SERVER_MARGIN_MS}`
}
