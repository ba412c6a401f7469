import { LRUCache } from 'lru-cache'
import { batched, type Fetch } from './batcher.js'

export type Reader<Value> = (key: string) => Value | Promise<Value | undefined>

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
    const load = batched((keys) => this.#load(keys, fetch))
    return (key) => this.#cache.get(key) ?? load(key)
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
