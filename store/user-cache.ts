import type { BoundedMap } from '../core/collections/bounded-map.js'
import { batched, type Fetch } from '../core/memory/batcher.js'
import type { Lease } from '../core/memory/lease.js'

/**
 * A bounded cache of users or keys, under the lease. It loads what is missing in batches, and does
 * not remember that one is absent.
 */
export class UserCache<Value extends object> {
  readonly #load = batched((names) => this.#loadBatch(names))
  /** The names of the batch under way whose result may still be remembered. */
  #loading = new Set<string>()

  constructor(
    private readonly known: BoundedMap<Value>,
    private readonly lease: Pick<Lease, 'follow' | 'hold' | 'outage'>,
    private readonly fetch: Fetch<Value>
  ) {
    lease.follow(this)
  }

  /** Gives no promise where it can answer at once. */
  get(name: string): Value | Promise<Value | undefined> {
    return this.lease.hold()?.then(() => this.#recall(name)) ?? this.#recall(name)
  }

  forget(name: string): void {
    this.known.delete(name)
    // A slow load may land after the change that outdated it.
    this.#loading.delete(name)
  }

  forgetAll(): void {
    this.known.clear()
    this.#loading.clear()
  }

  #recall(name: string): Value | Promise<Value | undefined> {
    return this.known.get(name) ?? this.#loadUnlessInOutage(name)
  }

  #loadUnlessInOutage(name: string): Promise<Value | undefined> {
    const { outage } = this.lease
    return outage ? Promise.reject(outage) : this.#load(name)
  }

  async #loadBatch(names: string[]): Promise<Map<string, Value>> {
    this.#loading = new Set(names)
    const values = await this.fetch(names)
    for (const [name, value] of values) if (this.#loading.has(name)) this.known.set(name, value)
    return values
  }
}
