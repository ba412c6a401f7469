import { type Committed, inWriteTransaction, type Write } from './changes.js'
import { type Lane, RowFault } from './lane.js'
import { type Actor, Ledger } from './ledger.js'

interface Request {
  by: Actor
  write: Write<unknown>
  resolve: (committed: Committed<never>) => void
  reject: (error: unknown) => void
}

/** Keeps each query far below a lane's timeout. */
const MAX_WRITES_PER_COMMIT = 500

/**
 * Lets the writes that wait for the lock share one transaction, and so one sync of the disk. A lone
 * write waits for nobody.
 */
export class SharedCommits {
  /** Those whose transaction does not have the lock yet. */
  #gathering: Request[] | undefined

  constructor(private readonly lane: Lane) {}

  commit<Result>(by: Actor, write: Write<Result>): Promise<Committed<Result>> {
    return new Promise((resolve, reject) => {
      const request = { by, write, resolve, reject }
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
      if (error instanceof RowFault && requests.length > 1) {
        // Nothing was stored. Halving finds the write that is to blame.
        const half = requests.length >> 1
        await Promise.all([this.#run(requests.slice(0, half)), this.#run(requests.slice(half))])
      } else {
        for (const { reject } of requests) reject(error)
      }
    }
  }

  /** A refusal waits for the commit too, as it may rest on a write before it. */
  #transact(requests: Request[]): Promise<Array<() => void>> {
    return inWriteTransaction(this.lane, async (em) => {
      this.#stopGathering(requests)
      const writes = requests.map(({ write }) => write)
      const ledger = await Ledger.load(em, writes)
      return { ledger, result: requests.map((request) => decide(ledger, request)) }
    })
  }

  #stopGathering(requests: Request[]): void {
    if (this.#gathering === requests) this.#gathering = undefined
  }
}

/** Gives the way to answer the request. */
function decide(ledger: Ledger, { by, write, resolve, reject }: Request): () => void {
  try {
    const committed = ledger.attempt(by, write.decide) as Committed<never>
    return () => resolve(committed)
  } catch (error) {
    return () => reject(error)
  }
}
