import { setTimeout as sleep } from 'node:timers/promises'
import { LRUCache } from 'lru-cache'

const MAX_BATCH = 500
const GATHER_STEP_MS = 2
const GATHER_STEPS = 12

export type Fetch<Value> = (keys: string[]) => Promise<Map<string, Value>>
export type Reader<Value> = (key: string) => Value | Promise<Value | undefined>

interface Load<Value> {
  promise: Promise<Value | undefined>
  resolve: (value: Value | undefined) => void
  reject: (error: unknown) => void
}

/**
 * A bounded memory of rows. It loads what is missing in batches, and does not remember that a row
 * is absent.
 */
export class Memo<Value extends object> {
  readonly #cache: LRUCache<string, Value>
  /** For each batch under way, the keys whose result may still be remembered. */
  readonly #loading = new Set<Set<string>>()

  constructor(bounds: LRUCache.Options<string, Value, unknown>) {
    this.#cache = new LRUCache(bounds)
  }

  forget(key: string): void {
    this.#cache.delete(key)
    // A slow load may land after the change that outdated it.
    for (const keys of this.#loading) keys.delete(key)
  }

  forgetAll(): void {
    this.#cache.clear()
    for (const keys of this.#loading) keys.clear()
  }

  /** Each reader has a queue of its own, so that a flood through one does not delay another. */
  reader(fetch: Fetch<Value>): Reader<Value> {
    const queue = new Map<string, Load<Value>>()
    let draining = false

    const drain = async (): Promise<void> => {
      while (queue.size > 0) {
        // Taken off the queue first: a later caller must not share a query that began before its
        // request.
        const batch = take(queue, MAX_BATCH)
        try {
          const values = await this.#load([...batch.keys()], fetch)
          for (const [key, load] of batch) load.resolve(values.get(key))
        } catch (error) {
          for (const load of [...batch.values(), ...take(queue, Infinity).values()]) {
            load.reject(error)
          }
        }
        await gather(queue)
      }
      draining = false
    }

    return (key) => {
      const known = this.#cache.get(key)
      if (known !== undefined) return known
      const load = queue.get(key) ?? newLoad()
      queue.set(key, load)
      if (!draining) {
        draining = true
        setImmediate(drain)
      }
      return load.promise
    }
  }

  async #load(keys: string[], fetch: Fetch<Value>): Promise<Map<string, Value>> {
    const current = new Set(keys)
    this.#loading.add(current)
    try {
      const values = await fetch(keys)
      for (const [key, value] of values) if (current.has(key)) this.#cache.set(key, value)
      return values
    } finally {
      this.#loading.delete(current)
    }
  }
}

/**
 * Waits a little while the queue grows. A fleet that connects asks one by one, and a query each
 * would cost more than its handshakes.
 */
async function gather(queue: Map<string, unknown>): Promise<void> {
  for (
    let step = 0, size = 0;
    step < GATHER_STEPS && queue.size > size && queue.size < MAX_BATCH;
    step++
  ) {
    size = queue.size
    await sleep(GATHER_STEP_MS)
  }
}

function newLoad<Value>(): Load<Value> {
  const load = {} as Load<Value>
  load.promise = new Promise((resolve, reject) => Object.assign(load, { resolve, reject }))
  return load
}

function take<Value>(queue: Map<string, Value>, count: number): Map<string, Value> {
  const taken = new Map<string, Value>()
  for (const [key, value] of queue) {
    if (taken.size === count) break
    taken.set(key, value)
    queue.delete(key)
  }
  return taken
}
