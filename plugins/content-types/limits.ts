import { FleetAuthError } from '../../core/errors.js'

export const MAX_BODY_BYTES = 16 * 1024
const MAX_DEPTH = 16

/** One byte of a body can stand for sixty of heap, so its size alone is no bound. */
export interface ItemLimits {
  /** Values of every kind, and the keys of maps. */
  items: number
  /** The items that cost the most: maps, arrays and binary values. */
  objects: number
}

/** More items than the shortest names that fit in `MAX_BODY_BYTES`. */
export const ITEM_LIMITS: ItemLimits = { items: 10_000, objects: 1000 }

/** Counts what a body holds before any of it is built, and throws once that is too much. */
export class ItemCounter {
  #items = 0
  #objects = 0

  constructor(private readonly limits: ItemLimits) {}

  addItem(): void {
    if (++this.#items > this.limits.items) throw tooMany(`${this.limits.items} items`)
  }

  addObject(): void {
    if (++this.#objects > this.limits.objects) {
      throw tooMany(`${this.limits.objects} maps, arrays and binary values`)
    }
  }

  /** The outermost map or array has the depth 1. */
  addCollection(depth: number): void {
    if (depth > MAX_DEPTH) throw malformedBody(`is nested more than ${MAX_DEPTH} levels deep`)
    this.addObject()
  }
}

function tooMany(limit: string): FleetAuthError {
  return new FleetAuthError('body_too_large', `The body has more than ${limit}.`)
}

/** Never pass a parser's own message: it can quote the body, password included. */
export function malformedBody(problem: string): FleetAuthError {
  return new FleetAuthError('malformed_body', `The body ${problem}.`)
}
