import {
  type Answer,
  type DriverConnection,
  FailoverError,
  type Statement,
  StoreFault,
  type TransactionKind,
  within
} from '../driver.js'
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
export class PostgresConnection implements DriverConnection {
  #inTransaction = false

  constructor(
    private readonly client: PostgresClient,
    private readonly primary: Primary
  ) {}

  get isUsable(): boolean {
    return this.client.isOpen
  }

  async query({ sql, values }: Statement, timeoutMs: number): Promise<Answer> {
    const { client, primary } = this
    if (this.#inTransaction) {
      const answers = await this.#within(timeoutMs, primary.send(client, [sql], values))
      return answers.at(-1) ?? { rows: [], changed: 0 }
    }
    const statements = (report: string): string[] => [withTimeLimit(report, timeoutMs), sql]
    return this.#within(timeoutMs, primary.ask(client, statements, values))
  }

  async begin(kind: TransactionKind, timeoutMs: number): Promise<void> {
    this.#inTransaction = true
    const statements = (report: string): string[] => [
      `begin isolation level ${ISOLATION[kind]}`,
      withTimeLimit(report, timeoutMs),
      // After the report, which would take it for the server's own setting.
      ...(kind === 'snapshot' ? ['set transaction read only'] : [])
    ]
    await this.#within(timeoutMs, this.primary.ask(this.client, statements))
  }

  async end(how: 'commit' | 'rollback', timeoutMs: number): Promise<void> {
    this.#inTransaction = false
    await this.#within(timeoutMs, this.primary.send(this.client, [how]))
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
      throw new FailoverError('it is read-only, so it counts as a standby')
    }
  }
}

/** For the rest of the transaction. SET LOCAL would warn in one that has no BEGIN. */
function withTimeLimit(select: string, timeoutMs: number): string {
  return `${select}, set_config('statement_timeout', '${timeoutMs - SERVER_MARGIN_MS}', true)`
}
