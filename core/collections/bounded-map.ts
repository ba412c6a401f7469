/** Dropping many at once spares a walk over the holes at the map's front for each. */
const KEPT_WHEN_FULL = 15 / 16

/**
 * A map that drops its oldest entries once their weights pass a bound. An LRU cache would take a
 * quarter more memory for a large fleet.
 */
export class BoundedMap<Value extends object> {
  readonly #entries = new Map<string, Value>()
  #weight = 0

  constructor(
    private readonly maxWeight: number,
    private readonly weigh: (value: Value) => number = () => 1,
    /** Called for each entry that goes, except by `clear`. */
    private readonly onDelete?: (value: Value) => void
  ) {}

  get(key: string): Value | undefined {
    return this.#entries.get(key)
  }

  set(key: string, value: Value): void {
    this.delete(key)
    const weight = this.weigh(value)
    if (weight > this.maxWeight) return
    if (this.#weight + weight > this.maxWeight) {
      this.#shrinkTo(this.maxWeight * KEPT_WHEN_FULL - weight)
    }
    this.#entries.set(key, value)
    this.#weight += weight
  }

  delete(key: string): void {
    const value = this.#entries.get(key)
    if (value === undefined) return
    this.#entries.delete(key)
    this.#weight -= this.weigh(value)
    this.onDelete?.(value)
  }

  clear(): void {
    this.#entries.clear()
    this.#weight = 0
  }

  #shrinkTo(weight: number): void {
    for (const key of this.#entries.keys()) {
      if (this.#weight <= weight) return
      this.delete(key)
    }
  }
}
