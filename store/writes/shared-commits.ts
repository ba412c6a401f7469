// Writes that wait for the write lock share the next transaction, and so one sync of the disk. A
// lone write waits for nobody. The transaction loads the rows that its writes name into one unit of
// work. Each write then decides in turn, in memory, and one that throws is undone alone. If the
// database refuses a row, the group is halved until the write to blame is found. A group that meets
// a locked row is tried again, and other writes go in between.
//
// `commit` blocks until the transaction has committed, even for a write that is refused. It does
// not wait for replicas: plugins/writes.ts does that. A write must name every row that it reads or
// changes. Its `decide` must be synchronous and change nothing but the unit of work, because it may
// be called more than once, and only the last call counts.
import { type Connection, RowFault } from '../connection.js'
import { type Actor, UnitOfWork } from './unit-of-work.js'
import { type Committed, inWriteTransaction, type Write } from './transaction.js'

interface Request {
  by: Actor
  write: Write<unknown>
  resolve: (committed: Committed<never>) => void
  reject: (error: unknown) => void
  arrivedAt: number
  /** Whether the write added a user when it last decided. */
  addsUser?: boolean
}

/** Keeps each query far below a connection's timeout. */
const MAX_WRITES_PER_COMMIT = 500
/** Short, as a write that meets a locked row is tried again, and others get in between. */
const ROW_WAIT_MS = 50
/** For how long a write is tried again when it met a lock alone, and when among others. */
const RETRY_ALONE_MS = 1000
const RETRY_AMONG_OTHERS_MS = 10_000

export class SharedCommits {
  /** The writes whose transaction does not have the lock yet. */
  #gathering: Request[] | undefined
  /** Groups that met a locked row. One is tried at a time, so a new write waits for one at most. */
  readonly #blocked: Request[][] = []
  #isRetrying = false

  constructor(private readonly connection: Connection) {}

  commit<Result>(by: Actor, write: Write<Result>): Promise<Committed<Result>> {
    return new Promise((resolve, reject) => {
      const request = { by, write, resolve, reject, arrivedAt: performance.now() }
      if (this.#gathering !== undefined && this.#gathering.length < MAX_WRITES_PER_COMMIT) {
        this.#gathering.push(request)
      } else {
        this.#gathering = [request]
        this.#run(this.#gathering)
      }
    })
  }

  async #run(requests: Request[]): Promise<void> {
    try {
      for (const answer of await this.#transact(requests)) answer()
    } catch (error) {
      this.#stopGathering(requests)
      if (error instanceof RowFault && error.isLocked) {
        this.#retryLater(requests, error)
      } else if (error instanceof RowFault && requests.length > 1) {
        // Nothing was stored. Halving finds the write that is to blame.
        await Promise.all(halves(requests).map((half) => this.#run(half)))
      } else {
        for (const { reject } of requests) reject(error)
      }
    }
  }

  /** An import locks the names that it adds until it ends. So other writes go before new users. */
  #retryLater(requests: Request[], error: RowFault): void {
    const patience = requests.length > 1 ? RETRY_AMONG_OTHERS_MS : RETRY_ALONE_MS
    const [adding, others]: [Request[], Request[]] = [[], []]
    for (const request of requests) {
      if (performance.now() - request.arrivedAt > patience) request.reject(error)
      else (request.addsUser ? adding : others).push(request)
    }
    const isMixed = adding.length > 0 && others.length > 0
    this.#blocked.unshift(...(isMixed ? [others] : halves(others)))
    this.#blocked.push(...halves(adding))
    this.#retryBlocked()
  }

  async #retryBlocked(): Promise<void> {
    if (this.#isRetrying) return
    this.#isRetrying = true
    for (let group; (group = this.#blocked.shift());) await this.#run(group)
    this.#isRetrying = false
  }

  /** A refusal waits for the commit too, as it may rest on a write before it. */
  #transact(requests: Request[]): Promise<Array<() => void>> {
    return inWriteTransaction(
      this.connection,
      async (em) => {
        this.#stopGathering(requests)
        const writes = requests.map(({ write }) => write)
        const unit = await UnitOfWork.load(em, writes)
        return { unit, result: requests.map((request) => decide(unit, request)) }
      },
      ROW_WAIT_MS
    )
  }

  #stopGathering(requests: Request[]): void {
    if (this.#gathering === requests) this.#gathering = undefined
  }
}

function halves(requests: Request[]): Request[][] {
  const middle = requests.length >> 1
  return [requests.slice(0, middle), requests.slice(middle)].filter((half) => half.length > 0)
}

/** Gives the way to answer the request. */
function decide(unit: UnitOfWork, request: Request): () => void {
  const { by, write, resolve, reject } = request
  try {
    const committed = unit.attempt(by, write.decide) as Committed<never>
    request.addsUser = write.users?.some((name) => unit.users.isNew(name))
    return () => resolve(committed)
  } catch (error) {
    return () => reject(error)
  }
}
