// Elapsed time, on a machine whose wall clock may be wrong and which may be suspended.
import { uptime } from 'node:os'

export const MINUTE_MS = 60_000
export const LONGEST_WAIT_MS = 5 * MINUTE_MS

export interface Moment {
  monotonic: number
  uptime: number
  wall: number
}

export function now(): Moment {
  return { monotonic: performance.now(), uptime: uptime() * 1000, wall: Date.now() }
}

/** The monotonic clock stops in a suspend. The uptime does not, but may count whole seconds. */
export function since(then: Moment): number {
  return Math.max(performance.now() - then.monotonic, uptime() * 1000 - then.uptime - 1000)
}

/** Only the wall clock tells of a virtual machine's pause, but it may just have been set. */
export function atMostSince(then: Moment): number {
  return Math.max(since(then), Date.now() - then.wall)
}

export function between(least: number, most: number): number {
  return least + Math.random() * (most - least)
}

/** It keeps no process alive. */
export function timeUp(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms).unref())
}

/** A wait that doubles with each setback, from a second to five minutes. */
export class Backoff {
  #ceilingMs = 1000
  #waitMs = 0
  #start = now()

  get leftMs(): number {
    return Math.max(0, this.#waitMs - since(this.#start))
  }

  lengthen(retryAfterSeconds = 0): void {
    this.#ceilingMs = Math.min(2 * this.#ceilingMs, LONGEST_WAIT_MS)
    const askedMs = Math.min(retryAfterSeconds * 1000, 60 * MINUTE_MS)
    const ownMs = between(this.#ceilingMs / 2, this.#ceilingMs)
    this.#waitMs = Math.max(ownMs, askedMs * between(1, 1.25))
    this.#start = now()
  }

  reset(): void {
    this.#ceilingMs = 1000
    this.#waitMs = 0
  }
}
