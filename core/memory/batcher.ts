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

/**
 * Makes one query of many callers' look-ups. Each answer was read after its caller asked. Once
 * `maxFailures` queries have failed in a row, all who wait fail too, or each batch of them would
 * wait out a timeout of its own.
 */
export function batched<Value>(
  fetch: Fetch<Value>,
  maxFailures = 1
): (key: string) => Promise<Value | undefined> {
  const queue = new Map<string, Load<Value>>()
  let draining = false
  let failures = 0

  async function drain(): Promise<void> {
    while (queue.size > 0) {
      // Taken off the queue first: a later caller must not share a query that has begun.
      const batch = take(queue, MAX_BATCH)
      try {
        const values = await fetch([...batch.keys()])
        for (const [key, load] of batch) load.resolve(values.get(key))
        failures = 0
      } catch (error) {
        const others = take(queue, ++failures >= maxFailures ? Infinity : 0)
        for (const load of [...batch.values(), ...others.values()]) load.reject(error)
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
