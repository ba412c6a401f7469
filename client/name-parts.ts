// A change by more names than a request's body holds is made in parts, whose replies add up.
import type { SelectionReply } from '../core/api/replies.js'

/** A body may have 16 KB, which the names share with the other fields. */
const BODY_BYTES = 16_000
/** Where the other fields alone are too long, the server says so. */
const LEAST_PART_BYTES = 1000
const SAMPLE_SIZE = 20

export const NO_PARTS: SelectionReply = { matched: 0, changed: 0, sample: [], changing: [] }

const bytesOf = (value: unknown): number => new TextEncoder().encode(JSON.stringify(value)).length

export function namesInParts(names: string[], otherFields: object): string[][] {
  const partBytes = Math.max(LEAST_PART_BYTES, BODY_BYTES - bytesOf(otherFields))
  const parts: string[][] = []
  let room = 0
  for (const name of names) {
    const size = bytesOf(name) + ','.length
    if (size > room) {
      parts.push([])
      room = partBytes
    }
    parts.at(-1)?.push(name)
    room -= size
  }
  return parts
}

/** One part that an older replica took leaves `changing` unknown. */
export function sumOf(total: SelectionReply, part: SelectionReply): SelectionReply {
  const { changing } = total
  return {
    matched: total.matched + part.matched,
    changed: total.changed + part.changed,
    sample: [...total.sample, ...part.sample].slice(0, SAMPLE_SIZE),
    changing: changing && part.changing && [...changing, ...part.changing].slice(0, SAMPLE_SIZE),
    batch: total.batch ?? part.batch
  }
}
