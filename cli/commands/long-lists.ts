// Changes by names, of which a request's body holds far fewer than a command takes.
import type { AdminClient, Deed } from '../../client/admin.js'
import { FleetAuthError } from '../../core/errors.js'
import { counted } from '../../core/text/display.js'
import type { SelectionResult } from '../../core/types.js'
import { checkWhere } from '../../core/users/filters.js'
import { Failure } from '../../server/failure.js'

/** A body may have 16 KB. */
const PART_BYTES = 16_000
const SAMPLE_SIZE = 20
const CALLS_AT_ONCE = 6

/** Each once, as the server spells it. Checked whole, so that a bad name stops every part. */
export function checkedNames(given: string[]): string[] {
  return [...new Set(checkWhere({ users: given }, 'snake').users)]
}

/** In the server's order, so that the parts' samples add up to that of the whole. */
function partsOf(names: string[]): string[][] {
  const sorted = names.map((name) => Buffer.from(name)).sort(Buffer.compare)
  const parts: string[][] = []
  let room = 0
  for (const name of sorted.map(String)) {
    const size = Buffer.byteLength(`${JSON.stringify(name)},`)
    if (size > room) {
      parts.push([])
      room = PART_BYTES
    }
    parts.at(-1)?.push(name)
    room -= size
  }
  return parts
}

export async function changeByNames(
  api: AdminClient,
  deed: Deed,
  names: string[],
  dryRun: boolean
): Promise<SelectionResult> {
  const total: SelectionResult = { matched: 0, changed: 0, sample: [] }
  try {
    for (const users of partsOf(names)) {
      const part = await api.changeUsers(deed, { where: { users }, dry_run: dryRun })
      total.matched += part.matched
      total.changed += part.changed
      total.sample.push(...part.sample.slice(0, SAMPLE_SIZE - total.sample.length))
    }
  } catch (error) {
    const isWorded = error instanceof Failure || error instanceof FleetAuthError
    if (dryRun || total.changed === 0 || !isWorded) throw error
    const done = `${counted(total.changed, 'user')} had been changed`
    throw new Failure(`the list is done only in part, as it stopped when ${done}. ${error.message}`)
  }
  return total
}

/** A dry run counts all that it finds but names only a few, so the rest of a part is halved. */
export async function missingNames(api: AdminClient, names: string[]): Promise<string[]> {
  const missing = new Set<string>()
  const undecided = partsOf(names)

  async function decide(users: string[]): Promise<void> {
    const { matched, sample } = await api.changeUsers('ban', { where: { users }, dry_run: true })
    if (matched === users.length) return
    const rest = users.filter((name) => !sample.includes(name))
    if (matched === sample.length) return rest.forEach((name) => missing.add(name))
    const half = Math.ceil(rest.length / 2)
    undecided.push(rest.slice(0, half), rest.slice(half))
  }

  while (undecided.length > 0) await Promise.all(undecided.splice(0, CALLS_AT_ONCE).map(decide))
  return names.filter((name) => missing.has(name))
}
