// What SQLite and PostgreSQL each provide to a dedicated connection.
import type { MikroORM } from '@mikro-orm/core'
import type { Dialect } from '../entities/migrations/index.js'

/** Values travel apart from their SQL, which a database may log and a host may trace. */
export interface Statement {
  sql: string
  values: unknown[]
}

/** Turns each question mark into a placeholder, or into a list of them where its value is one. */
export function bind(dialect: Dialect, template: string, given: readonly unknown[]): Statement {
  const values: unknown[] = []
  if (given.length === 0) return { sql: template, values }

  function placeholder(value: unknown): string {
    const position = values.push(value)
    return dialect === 'postgres' ? `$${position}` : '?'
  }
  let next = 0
  const sql = template.replaceAll('?', () => [given[next++]].flat().map(placeholder).join())
  return { sql, values }
}

export interface Answer {
  rows: object[]
  /** How many rows an insert, update or delete touched. */
  changed: number
}

/** `longWrite` and `snapshot` are for work that takes long by nature, such as an import. */
export type TransactionKind = 'write' | 'longWrite' | 'snapshot'

/** A driver's open connection. It gets one call at a time, and keeps each within `timeoutMs`. */
export interface DriverConnection {
  readonly isUsable: boolean
  query: (statement: Statement, timeoutMs: number) => Promise<Answer>
  begin: (kind: TransactionKind, timeoutMs: number) => Promise<void>
  end: (how: 'commit' | 'rollback', timeoutMs: number) => Promise<void>
  close: () => Promise<void>
}

export interface Backend {
  dialect: Dialect
  orm: MikroORM
  /** False where a second connection would see a database of its own. */
  allowsManyConnections: boolean
  /** `signal` ends the attempt, and any wait for a lock later on. */
  connect: (signal: AbortSignal) => Promise<DriverConnection>
  /** Calls the listener whenever the server has restarted, or another has taken over. */
  onFailover?: (listener: () => void) => void
  hasFailedOver?: () => boolean
  serverId?: () => string
  close?: () => void
  /** What the operator should hear at every start. */
  warning?: string
  /** What to do about a failure to open the database. */
  adviceFor: (error: NodeJS.ErrnoException) => string
  /** The cause of a failure and what to do about it, where that is known. It is fit for the log. */
  hintFor?: (error: NodeJS.ErrnoException) => string | undefined
}

/**
 * A fault that we found ourselves. Unlike a driver's, its message holds no SQL and may be shown.
 */
export class StoreFault extends Error {
  constructor(
    readonly code: string,
    message: string
  ) {
    super(message)
  }
}

/** The code for a connection that failed with none of its own. */
export const CONNECTION_LOST = 'ELOST'

/** The connection no longer leads to the server to use. A new one may. */
export class FailoverError extends StoreFault {
  constructor(message: string) {
    super('EMOVED', message)
  }
}

/**
 * A process whose primary shows signs of a failover looks for the new one at least so often. Every
 * replica of a database must use the same value.
 */
export const NOTICE_FAILOVER_MS = 1000

/** A timer that is this late shows that the process itself was stalled. */
const STALL_MS = 100

/** Rejects once the time is up, after calling `giveUp`. */
export async function within<Result>(
  timeoutMs: number,
  pending: Promise<Result>,
  giveUp?: () => void
): Promise<Result> {
  let timer: NodeJS.Timeout | undefined
  const timeout = new Promise<never>((_resolve, reject) => {
    const due = performance.now() + timeoutMs
    const expire = (): void => {
      reject(new StoreFault('ETIMEDOUT', 'it did not answer in time'))
      giveUp?.()
    }
    timer = setTimeout(() => {
      // Timers run before input is read, so after a stall the answer may be waiting.
      if (performance.now() - due > STALL_MS) timer = setTimeout(expire, STALL_MS)
      else expire()
    }, timeoutMs)
  })
  try {
    return await Promise.race([pending, timeout])
  } finally {
    clearTimeout(timer)
  }
}
