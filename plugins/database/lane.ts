import type { FastifyBaseLogger } from 'fastify'
import type { Dialect } from '../../entities/migrations/index.js'
import { FleetAuthError } from '../errors.js'
import type { EntityManager, Link } from './orm.js'

export type Work<Result> = (em: EntityManager) => Promise<Result>

export interface RunOptions {
  /** For work that is long by nature, such as an import. */
  patient?: boolean
  timeoutMs?: number
  /** Passes the driver's own error on. Only for SQL that holds no secret, as the error quotes it. */
  rawErrors?: boolean
}

export type OutageLog = Pick<FastifyBaseLogger, 'info' | 'error'>

interface Turn {
  start: () => void
  fail: (error: unknown) => void
}

/** Leaves time to answer 503 within two seconds. */
const TIMEOUT_MS = 1500
const PATIENT_TIMEOUT_MS = 24 * 3600_000
const DISK_FULL = ['SQLITE_FULL', '53100']

const POSTGRES_TRANSACTION = {
  // A replica that freezes inside a write must not keep the revision row locked for the others.
  write: `set transaction isolation level read committed; set local idle_in_transaction_session_timeout = 1000;
    set local lock_timeout = ${TIMEOUT_MS}`,
  patientWrite: 'set transaction isolation level read committed',
  snapshot: 'set transaction isolation level repeatable read, read only'
}

/** One connection, used in turn. Work of one kind has its own lane, so that it never waits behind another kind. */
export class Lane {
  readonly #waiting: Turn[] = []
  #busy = false
  #closed = false
  #failing = false

  constructor (readonly name: string, readonly dialect: Dialect, private readonly link: Link, private readonly log?: OutageLog) {}

  run<Result>(work: Work<Result>, options: RunOptions = {}): Promise<Result> {
    return this.#inTurn((em) => work(em), options)
  }

  transaction<Result>(kind: 'write' | 'snapshot', work: Work<Result>, options: RunOptions = {}): Promise<Result> {
    return this.#inTurn(async (em, isAbandoned) => {
      const connection = em.getConnection()
      // Not em.transactional(): its AsyncLocalStorage would slow every promise in the process from then on.
      const transaction = await connection.begin()
      em.setTransactionContext(transaction)
      try {
        if (this.dialect === 'postgres') await em.execute(POSTGRES_TRANSACTION[kind === 'write' && options.patient ? 'patientWrite' : kind])
        const result = await work(em)
        if (isAbandoned()) throw new Error('the caller was told that this failed')
        await connection.commit(transaction)
        return result
      } catch (error) {
        await connection.rollback(transaction).catch(() => {})
        throw error
      }
    }, options)
  }

  async close (): Promise<void> {
    const last = this.run(async () => {})
    this.#closed = true
    await last.catch(() => {})
    const timer = setTimeout(this.link.sever, 500)
    await this.link.orm.close().finally(() => clearTimeout(timer))
  }

  async #inTurn<Result>(work: (em: EntityManager, isAbandoned: () => boolean) => Promise<Result>, options: RunOptions): Promise<Result> {
    if (this.#closed) throw new FleetAuthError('store_unavailable', 'The database is closed.')
    if (this.#busy) await new Promise<void>((resolve, reject) => this.#waiting.push({ start: resolve, fail: reject }))
    this.#busy = true

    let abandoned = false
    let timer: NodeJS.Timeout | undefined
    const timeout = new Promise<never>((_resolve, reject) => {
      timer = setTimeout(() => {
        abandoned = true
        this.link.sever()
        reject(Object.assign(new Error('the database did not answer in time'), { code: 'ETIMEDOUT' }))
      }, options.timeoutMs ?? (options.patient ? PATIENT_TIMEOUT_MS : TIMEOUT_MS))
    })
    try {
      const result = await Promise.race([work(this.link.orm.em.fork() as EntityManager, () => abandoned), timeout])
      if (this.#failing) this.log?.info({ lane: this.name }, 'the database answers again')
      this.#failing = false
      return result
    } catch (error) {
      throw error instanceof FleetAuthError || options.rawErrors ? error : this.#outage(error)
    } finally {
      clearTimeout(timer)
      const next = this.#waiting.shift()
      this.#busy = next !== undefined
      next?.start()
    }
  }

  /** Keeps only the driver's code: its message quotes the SQL, hashes included. */
  #outage (cause: unknown): FleetAuthError {
    const { code } = cause as { code?: unknown }
    const reason = typeof code === 'string' && /^\w{1,40}$/.test(code) ? code : 'connection lost'
    if (!this.#failing) this.log?.error({ lane: this.name, reason }, 'the database failed')
    this.#failing = true
    const error = DISK_FULL.includes(reason)
      ? new FleetAuthError('store_full', 'The database\'s disk is full, so nothing was changed. Free some space and try again.', 30)
      : new FleetAuthError('store_unavailable', `The database is unavailable (${reason}). Try again shortly.`)
    // Otherwise each of them would wait out a timeout of its own, one after another.
    for (const turn of this.#waiting.splice(0)) turn.fail(error)
    return error
  }
}
