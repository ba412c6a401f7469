import { LRUCache } from 'lru-cache'

const MAX_KEYS = 50_000

/** Counts events for each key, in a window that opens with the key's first event. */
export class Throttle {
  // maxSize, unlike max, allocates nothing until there is something to count.
  readonly #windows = new LRUCache<string, { count: number; ends: number }>({
    maxSize: MAX_KEYS,
    sizeCalculation: () => 1
  })

  constructor(
    private readonly limit: number,
    private readonly windowSeconds: number
  ) {}

  /** Seconds until the key may go on, or 0 where it is under its limit. */
  blockedFor(key: string): number {
    const window = this.#windows.get(key)
    if (window === undefined || window.count < this.limit) return 0
    return Math.max(0, Math.ceil((window.ends - performance.now()) / 1000))
  }

  /** True for the event that reaches the limit. */
  count(key: string): boolean {
    const now = performance.now()
    let window = this.#windows.get(key)
    if (window === undefined || window.ends <= now) {
      window = { count: 0, ends: now + this.windowSeconds * 1000 }
      this.#windows.set(key, window)
    }
    return ++window.count === this.limit
  }
}
