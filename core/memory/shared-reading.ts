/** A costly reading of something that changes. However many ask, one is under way at a time. */
export class SharedReading<Value> {
  #latest: { value: Value; beganAt: number } | undefined
  #running: Promise<Value> | undefined
  #next: Promise<Value> | undefined

  constructor(private readonly read: () => Promise<Value>) {}

  /** From a reading that begins after this call, and so shows all that was done before it. */
  fresh(): Promise<Value> {
    if (this.#next !== undefined) return this.#next
    if (this.#running === undefined) return this.#begin()
    // A failure is shared too, or each would wait out a timeout of its own.
    this.#next = this.#running.finally(() => (this.#next = undefined)).then(() => this.current())
    return this.#next
  }

  /** From the reading that is under way, or else a new one. */
  current(): Promise<Value> {
    return this.#running ?? this.#begin()
  }

  /** The latest value, if it is no older than this. */
  within(maxAgeMs: number): Value | undefined {
    const age = Date.now() - (this.#latest?.beganAt ?? -Infinity)
    return age >= 0 && age <= maxAgeMs ? this.#latest?.value : undefined
  }

  #begin(): Promise<Value> {
    const beganAt = Date.now()
    this.#running = this.read()
      .then((value) => (this.#latest = { value, beganAt }).value)
      .finally(() => (this.#running = undefined))
    return this.#running
  }
}
