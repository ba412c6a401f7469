// A change by more names than a request's body holds is made in parts, whose replies add up.
import type { SelectionReply } from '../core/api/replies.js'
import type { AdminClient, BulkAction, Selection } from './admin.js'

/** A body may have 16 KB, which the names share with the other fields. */
const BODY_BYTES = 16_000
/** Where the other fields alone are too long, the server says so. */
const LEAST_PART_BYTES = 1000
const SAMPLE_SIZE = 20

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

/** If a request fails after earlier ones have changed users, it throws what `partlyDone` gives. */
export async function changeInParts(
  api: AdminClient,
  action: BulkAction,
  selection: Selection,
  partlyDone: (error: unknown, changed: number) => unknown
): Promise<SelectionReply> {
  const { where, ...fields } = selection
  if (!('users' in where) || !where.users) return api.changeUsers(action, selection)
  let total: SelectionReply = { matched: 0, changed: 0, sample: [], changing: [] }
  try {
    for (const users of namesInParts(where.users, fields)) {
      total = sumOf(total, await api.changeUsers(action, { ...fields, where: { ...where, users } }))
    }
  } catch (error) {
    throw fields.dry_run || total.changed === 0 ? error : partlyDone(error, total.changed)
  }
  return total
}

function sumOf(total: SelectionReply, part: SelectionReply): SelectionReply {
  return {
    matched: total.matched + part.matched,
    changed: total.changed + part.changed,
    sample: [...total.sample, ...part.sample].slice(0, SAMPLE_SIZE),
    changing: [...(total.changing ?? []), ...(part.changing ?? [])].slice(0, SAMPLE_SIZE),
    batch: total.batch ?? part.batch
  }
}
