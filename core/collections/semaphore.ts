import { FleetAuthError } from '../errors.js'

export interface SemaphoreLimits {
  /** For the weights of all who hold it at one time. */
  capacity: number
  maxWaiting: number
  maxWaitMs: number
}

interface Waiter {
  weight: number
  admit: () => void
}

/** A weighted semaphore. Callers get it in order, and one that would wait too long gets a 503. */
export class Semaphore {
  readonly #waiting = new Set<Waiter>()
  #held = 0

  constructor(
    private readonly limits: SemaphoreLimits,
    private readonly refusal: string
  ) {}

  /** Resolves to the function that releases it, which may be called more than once. */
  acquire(weight: number): Promise<() => void> {
    if (this.#waiting.size === 0 && this.#hasRoomFor(weight)) {
      return Promise.resolve(this.#hold(weight))
    }
    return new Promise((resolve, reject) => {
      const refuse = (): void => reject(new FleetAuthError('overloaded', this.refusal))
      if (this.#waiting.size >= this.limits.maxWaiting) return refuse()
      const timer = setTimeout(() => {
        this.#waiting.delete(waiter)
        refuse()
        this.#admitWaiting()
      }, this.limits.maxWaitMs)
      const admit = (): void => {
        clearTimeout(timer)
        resolve(this.#hold(weight))
      }
      const waiter = { weight, admit }
      this.#waiting.add(waiter)
    })
  }

  #hasRoomFor(weight: number): boolean {
    return this.#held + weight <= this.limits.capacity
  }

  #hold(weight: number): () => void {
    let isHeld = true
    this.#held += weight
    return () => {
      if (!isHeld) return
      isHeld = false
      this.#held -= weight
      this.#admitWaiting()
    }
  }

  #admitWaiting(): void {
    for (const waiter of this.#waiting) {
      if (!this.#hasRoomFor(waiter.weight)) return
      this.#waiting.delete(waiter)
      waiter.admit()
    }
  }
}
