// A dedicated connection is one database connection and the queue of work that waits for it. Each
// kind of work has its own (database.ts), so that a long list never delays a token check or a ban.
// It connects at its first use, and again after a failure. A driver's errors become 503s here, and
// only their codes are kept, since their messages can quote a row.
//
// `run` and `transaction` block until all the work ahead of them is done. Each query then has 1.5
// seconds by default, and if the database fails, all the work in the queue fails with it. Work must
// never await other work on the same connection, which would wait for ever, and with `:memory:` all
// kinds share one. It must not keep its EntityManager after it returns. Work that is given to `run`
// may be run again after a failover, so a repeat of it must do no harm.
import { describeSafely, FleetAuthError } from '../core/errors.js'
import type { Log } from '../core/log.js'
import {
  type Backend,
  bind,
  CONNECTION_LOST,
  type DriverConnection,
  FailoverError,
  StoreFault,
  type TransactionKind,
  within
} from './driver.js'
import type { Channel, EntityManager } from './orm.js'

export type Work<Result> = (em: EntityManager) => Promise<Result>

export interface RunOptions {
  /** For each query, and for the wait until there is a connection. */
  timeoutMs?: number
  /** Passes the driver's own error on. Only for work with no secret, as it may be quoted. */
  rawErrors?: boolean
}

interface Turn {
  start: () => void
  fail: (error: unknown) => void
}

/** Leaves time to answer 503 within two seconds. */
const TIMEOUT_MS = 1500
/** For work that is long by nature, such as an import. */
export const NO_HURRY = { timeoutMs: 24 * 3600_000 }

/** For work whose connection led to the wrong server. */
const MAX_ATTEMPTS = 3

const DISK_FULL_CODES = ['SQLITE_FULL', '53100']
/** Bad data, a broken constraint, a row too large, a locked row, a deadlock. */
const ROW_FAULT_CODE = /^(2[23]\w{3}|54000|55P03|40P01|SQLITE_CONSTRAINT)$/
const LOCKED_CODES = ['55P03', '40P01']
/** SQL that no database would take. */
const BUG_CODE = /^(42601|42804|42883|42P02|42P18|SQLITE_MISUSE|SQLITE_RANGE)$/
/** A wrong password or role, no such database, a missing right, a missing table. */
const REFUSAL_CODE = /^(28\w{3}|3D000|42501|42P01)$/
const PLAIN_CODE = /^\w{1,40}$/

/** The database is there, but would not take some row. Other work is none the worse for it. */
export class RowFault extends FleetAuthError {
  /** True where the row is not to blame, but held by another transaction. */
  readonly isLocked: boolean

  constructor(reason: string) {
    super('store_unavailable', `The database refused the change (${reason}). Try again shortly.`)
    this.isLocked = LOCKED_CODES.includes(reason)
  }
}

/** The database answers, and turns this process away. The outage grace does not cover that. */
export class StoreRefusal extends FleetAuthError {}

export class Connection {
  readonly dialect: Backend['dialect']
  readonly #waiting: Turn[] = []
  readonly #closing = new AbortController()
  #driverConnection: DriverConnection | undefined
  #connecting: Promise<DriverConnection> | undefined
  #busy = false
  #closed = false
  #failing = false
  /** Each is logged once in an outage, whose cause may show only after its first failure. */
  readonly #hintsLogged = new Set<string>()

  constructor(
    readonly name: string,
    private readonly backend: Backend,
    private readonly log?: Log
  ) {
    this.dialect = backend.dialect
  }

  run<Result>(work: Work<Result>, options: RunOptions = {}): Promise<Result> {
    return this.#inTurn(options, (timeoutMs) =>
      this.#onRightServer(timeoutMs, (driverConnection) =>
        work(this.#managerFor(driverConnection, timeoutMs))
      )
    )
  }

  transaction<Result>(
    kind: TransactionKind,
    work: Work<Result>,
    options: RunOptions = {}
  ): Promise<Result> {
    return this.#inTurn(options, async (timeoutMs) => {
      const driverConnection = await this.#onRightServer(timeoutMs, async (found) => {
        await undoingOnFailure(found, timeoutMs, found.begin(kind, timeoutMs))
        return found
      })
      const commit = async (): Promise<Result> => {
        const result = await work(this.#managerFor(driverConnection, timeoutMs))
        await driverConnection.end('commit', timeoutMs)
        return result
      }
      return undoingOnFailure(driverConnection, timeoutMs, commit())
    })
  }

  /** Finishes the work that is waiting, unless that waits for a connection or a lock. */
  async close(): Promise<void> {
    this.#closed = true
    this.#closing.abort()
    if (this.#busy) await this.#turn().catch(() => {})
    await this.#connecting?.catch(() => {})
    await this.#driverConnection?.close()
    this.#driverConnection = undefined
    this.#passOn()
  }

  async #inTurn<Result>(
    { timeoutMs = TIMEOUT_MS, rawErrors = false }: RunOptions,
    work: (timeoutMs: number) => Promise<Result>
  ): Promise<Result> {
    if (this.#closed) throw new FleetAuthError('store_unavailable', 'The database is closed.')
    if (this.#busy) await this.#turn()
    this.#busy = true
    try {
      const result = await work(timeoutMs)
      if (this.#failing) this.#recover()
      return result
    } catch (error) {
      if (error instanceof FleetAuthError || rawErrors) throw error
      const reason = reasonFor(error)
      throw reason === undefined ? this.#bug(error) : this.#outage(reason, error as Error)
    } finally {
      this.#passOn()
    }
  }

  async #onRightServer<Result>(
    timeoutMs: number,
    work: (driverConnection: DriverConnection) => Promise<Result>
  ): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        const known = this.#driverConnection
        return await work(known?.isUsable ? known : await within(timeoutMs, this.#connect()))
      } catch (error) {
        if (!(error instanceof FailoverError) || attempt === MAX_ATTEMPTS) throw error
      }
    }
  }

  #managerFor(driverConnection: DriverConnection, timeoutMs: number): EntityManager {
    const em = this.backend.orm.em.fork() as EntityManager
    const channel: Channel = {
      dialect: this.dialect,
      send: (sql, values) => driverConnection.query(bind(this.dialect, sql, values), timeoutMs)
    }
    em.setTransactionContext(channel)
    return em
  }

  #turn(): Promise<void> {
    return new Promise((resolve, reject) => this.#waiting.push({ start: resolve, fail: reject }))
  }

  #passOn(): void {
    const next = this.#waiting.shift()
    this.#busy = next !== undefined
    next?.start()
  }

  /** Goes on when its caller gives up, so that a database which is slow to connect is reached. */
  #connect(): Promise<DriverConnection> {
    this.#connecting ??= this.backend
      .connect(this.#closing.signal)
      .then((driverConnection) => (this.#driverConnection = driverConnection))
      .finally(() => {
        this.#connecting = undefined
      })
    return this.#connecting
  }

  /** Reported as an outage, it would have callers try again, and operators search the database. */
  #bug(cause: unknown): FleetAuthError {
    const fault = describeSafely(cause)
    this.log?.error({ lane: this.name, fault }, 'a query failed through a fault in fleet-auth')
    const message = `A fault in fleet-auth or its installation stopped this (${fault.type}).`
    return new FleetAuthError('internal_error', message)
  }

  #recover(): void {
    this.log?.info({ lane: this.name }, 'the database answers again')
    this.#failing = false
    this.#hintsLogged.clear()
  }

  #outage(reason: string, cause: Error): FleetAuthError {
    if (ROW_FAULT_CODE.test(reason)) {
      this.log?.warn({ lane: this.name, reason }, 'the database refused a row')
      return new RowFault(reason)
    }
    const hint = this.backend.hintFor?.(cause)
    if (!this.#failing || (hint !== undefined && !this.#hintsLogged.has(hint))) {
      this.log?.error({ lane: this.name, reason, ...(hint && { hint }) }, 'the database failed')
    }
    if (hint !== undefined) this.#hintsLogged.add(hint)
    this.#failing = true
    const error = DISK_FULL_CODES.includes(reason) ? storeFull() : storeUnavailable(reason)
    // Otherwise each of them would wait out a timeout of its own, one after another.
    for (const turn of this.#waiting.splice(0)) turn.fail(error)
    return error
  }
}

async function undoingOnFailure<Result>(
  driverConnection: DriverConnection,
  timeoutMs: number,
  step: Promise<Result>
): Promise<Result> {
  try {
    return await step
  } catch (error) {
    if (driverConnection.isUsable) await driverConnection.end('rollback', timeoutMs).catch(() => {})
    throw error
  }
}

/**
 * Keeps only a driver's code, as its message can quote a row. Gives nothing where the database is
 * not to blame.
 */
function reasonFor(cause: unknown): string | undefined {
  if (cause instanceof StoreFault) return cause.message
  const code = (cause as { code?: unknown } | undefined)?.code
  if (typeof code !== 'string' || cause instanceof TypeError || BUG_CODE.test(code)) {
    return undefined
  }
  return PLAIN_CODE.test(code) && code !== CONNECTION_LOST ? code : 'connection lost'
}

function storeFull(): FleetAuthError {
  const fix = 'Free some space and try again.'
  const message = `The database's disk is full, so nothing was changed. ${fix}`
  return new FleetAuthError('store_full', message, 30)
}

function storeUnavailable(reason: string): FleetAuthError {
  const message = `The database is unavailable (${reason}). Try again shortly.`
  const Failure = REFUSAL_CODE.test(reason) ? StoreRefusal : FleetAuthError
  return new Failure('store_unavailable', message)
}
