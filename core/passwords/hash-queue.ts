import { availableParallelism } from 'node:os'
import { FleetAuthError } from '../errors.js'

/** libuv has four threads, which SQLite needs too. One core is left to the event loop. */
const THREADS = Math.max(1, Math.min(2, availableParallelism() - 1))

interface Turn {
  start: () => void
  refuse: (error: Error) => void
}

/** A bounded queue for slow hashes, in which the owners (addresses) take turns. */
export class HashQueue {
  /** In the order of the owners' next turns. */
  readonly #lines = new Map<string, Turn[]>()
  #waiting = 0
  #running = 0

  constructor(private readonly size: number) {}

  get waiting(): number {
    return this.#waiting
  }

  /** `share` is the part of the queue that this owner may hold. */
  async run<Result>(owner: string, job: () => Promise<Result>, share = 1 / 4): Promise<Result> {
    if (this.#running < THREADS) this.#running++
    else await this.#turn(owner, share)
    try {
      return await job()
    } finally {
      this.#passOn()
    }
  }

  /** Refuses all who wait, so that closing does not take as long as the queue. */
  refuseAll(): void {
    for (const turn of [...this.#lines.values()].flat()) turn.refuse(overloaded())
    this.#lines.clear()
    this.#waiting = 0
  }

  #turn(owner: string, share: number): Promise<void> {
    const line = this.#lines.get(owner) ?? []
    if (line.length >= this.size * share) throw overloaded()
    if (this.#waiting >= this.size) this.#makeRoom(line.length)
    this.#lines.set(owner, line)
    this.#waiting++
    return new Promise((resolve, reject) => line.push({ start: resolve, refuse: reject }))
  }

  /**
   * In a full queue the longest line gives way, so that a few addresses cannot shut the others out.
   */
  #makeRoom(ownLength: number): void {
    const longest = [...this.#lines.values()].reduce((most, line) =>
      line.length > most.length ? line : most
    )
    if (longest.length <= ownLength + 1) throw overloaded()
    longest.pop()?.refuse(overloaded())
    this.#waiting--
  }

  #passOn(): void {
    const [first] = this.#lines
    if (first === undefined) {
      this.#running--
      return
    }
    const [owner, line] = first
    const turn = line.shift()
    this.#waiting--
    this.#lines.delete(owner)
    if (line.length > 0) this.#lines.set(owner, line)
    turn?.start()
  }
}

function overloaded(): FleetAuthError {
  return new FleetAuthError(
    'overloaded',
    'Too many passwords are waiting to be checked. Try again shortly.',
    2
  )
}
