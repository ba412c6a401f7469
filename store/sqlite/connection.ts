import { setTimeout as sleep } from 'node:timers/promises'
import type { Database as Handle } from 'sqlite3'
import {
  type Answer,
  type DriverConnection,
  type Statement,
  type TransactionKind,
  within
} from '../driver.js'
import type { SqliteFiles } from './files.js'

/**
 * SQLite's own wait for a lock looks ever more rarely, and so would miss every short gap that
 * another busy writer leaves. We let it wait briefly, and ask again.
 */
const BRIEF_WAIT = 'pragma busy_timeout = 3'
/** Set first, with a patient wait, since it reads the file. */
const DURABLE = 'pragma busy_timeout = 1000; pragma synchronous = full'
/** Below a connection's own timeout, so that a locked file gives a clean failure. */
const LOCK_WAIT_MS = 1000
/** An import that has come this far should not fail for a busy second. */
const LONG_WRITE_ATTEMPTS = 10
/** These need no prepared statement, which costs the driver two more trips to its thread. */
const BEGINS_OR_ENDS = /^(begin|commit|rollback)\b/
const CHANGES_ROWS = /^(insert|update|delete) /

export function open(Database: typeof Handle, path: string, mode: number): Promise<Handle> {
  return new Promise((resolve, reject) => {
    const handle: Handle = new Database(path, mode, (error) => {
      if (error) return reject(error)
      handle.exec(`${DURABLE}; ${BRIEF_WAIT}`, (error) =>
        error ? handle.close(() => reject(error)) : resolve(handle)
      )
    })
  })
}

function isLocked(error: unknown): boolean {
  return (error as NodeJS.ErrnoException).code === 'SQLITE_BUSY'
}

export class SqliteConnection implements DriverConnection {
  readonly isUsable = true
  /** A query that timed out may still run, and the next must not overtake it. */
  #latest: Promise<unknown> = Promise.resolve()
  #isLongWriter = false

  constructor(
    private readonly handle: Handle,
    private readonly files: SqliteFiles | undefined,
    private readonly closing: AbortSignal
  ) {}

  async query(statement: Statement, timeoutMs: number): Promise<Answer> {
    if (this.files?.wereReplaced) this.files.requireSameFiles()
    const pending = this.#latest.then(() => this.#sendOnceUnlocked(statement))
    this.#latest = pending.catch(() => {})
    const answer = await within(timeoutMs, pending, () => this.handle.interrupt())
    this.files?.requireSameFiles()
    return answer
  }

  async begin(kind: TransactionKind, timeoutMs: number): Promise<void> {
    if (kind === 'snapshot') await this.query({ sql: 'begin', values: [] }, timeoutMs)
    else await this.#takeWriteLock(kind === 'longWrite', timeoutMs)
  }

  async end(how: 'commit' | 'rollback', timeoutMs: number): Promise<void> {
    try {
      await this.query({ sql: how, values: [] }, timeoutMs)
    } finally {
      if (this.#isLongWriter) this.files?.endLongWrite()
      this.#isLongWriter = false
    }
  }

  async close(): Promise<void> {
    await this.#latest
    await new Promise((resolve) => this.handle.close(resolve))
  }

  async #takeWriteLock(isLong: boolean, timeoutMs: number): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      const wasInLongWrite = this.files?.isInLongWrite
      try {
        await this.query({ sql: 'begin immediate', values: [] }, timeoutMs)
        break
      } catch (error) {
        const willEnd = wasInLongWrite || this.files?.isInLongWrite
        const isWorthIt = willEnd || (isLong && attempt < LONG_WRITE_ATTEMPTS)
        if (!isLocked(error) || !isWorthIt || this.closing.aborted) throw error
      }
    }
    this.#isLongWriter = isLong
    if (isLong) this.files?.announceLongWrite()
  }

  async #sendOnceUnlocked(statement: Statement): Promise<Answer> {
    const deadline = performance.now() + LOCK_WAIT_MS
    for (;;) {
      try {
        return await this.#send(statement)
      } catch (error) {
        if (!isLocked(error) || performance.now() > deadline) throw error
        await sleep(1)
      }
    }
  }

  #send({ sql, values }: Statement): Promise<Answer> {
    return new Promise((resolve, reject) => {
      if (CHANGES_ROWS.test(sql)) {
        this.handle.run(sql, values, function (error) {
          return error ? reject(error) : resolve({ rows: [], changed: this.changes })
        })
      } else if (BEGINS_OR_ENDS.test(sql)) {
        this.handle.exec(sql, (error) =>
          error ? reject(error) : resolve({ rows: [], changed: 0 })
        )
      } else {
        this.handle.all<object>(sql, values, (error, rows) =>
          error ? reject(error) : resolve({ rows, changed: 0 })
        )
      }
    })
  }
}
