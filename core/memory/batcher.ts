import { setTimeout as sleep } from 'node:timers/promises'

export type Fetch<Value> = (keys: string[]) => Promise<Map<string, Value>>

interface Load<Value> {
  promise: Promise<Value | undefined>
  resolve: (value: Value | undefined) => void
  reject: (error: unknown) => void
}

const MAX_BATCH = 500
const GATHER_STEP_MS = 2
const GATHER_STEPS = 12

/** Makes one query of many callers' look-ups. Each answer was read after its caller asked. */
export function batched<Value>(fetch: Fetch<Value>): (key: string) => Promise<Value | undefined> {
  const queue = new Map<string, Load<Value>>()
  let draining = false

  async function drain(): Promise<void> {
    while (queue.size > 0) {
      // Taken off the queue first: a later caller must not share a query that has begun.
      const batch = take(queue, MAX_BATCH)
      try {
        const values = await fetch([...batch.keys()])
        for (const [key, load] of batch) load.resolve(values.get(key))
      } catch (error) {
        const failed = [...batch.values(), ...take(queue, Infinity).values()]
        for (const load of failed) load.reject(error)
      }
      await gather(queue)
    }
    draining = false
  }

  return (key) => {
    const load = queue.get(key) ?? newLoad()
    queue.set(key, load)
    if (!draining) {
      draining = true
      setImmediate(drain)
    }
    return load.promise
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
