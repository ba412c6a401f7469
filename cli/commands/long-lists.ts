// Changes by names, of which a request's body holds far fewer than a command takes.
import type { AdminClient, BulkAction, Selection } from '../../client/admin.js'
import { changeInParts, namesInParts } from '../../client/name-parts.js'
import type { SelectionReply } from '../../core/api/replies.js'
import { FleetAuthError } from '../../core/errors.js'
import { counted } from '../../core/text/display.js'
import { checkWhere } from '../../core/users/filters.js'
import { Failure } from '../../server/failure.js'
import { Unfinished } from '../failures.js'

const CALLS_AT_ONCE = 6

/** Each once, as the server spells it. Checked whole, so that a bad name stops every part. */
export function checkedNames(given: string[]): string[] {
  return [...new Set(checkWhere({ users: given }, 'snake').users)]
}

/** In the server's order, so that the parts' samples add up to that of the whole. */
function sorted(names: string[]): string[] {
  const bytes = names.map((name) => Buffer.from(name))
  return bytes.sort(Buffer.compare).map(String)
}

export function changeByNames(
  api: AdminClient,
  action: BulkAction,
  names: string[],
  fields: Omit<Selection, 'where'>
): Promise<SelectionReply> {
  const selection = { ...fields, where: { users: sorted(names) } }
  return changeInParts(api, action, selection, (error, changed) => {
    if (!(error instanceof Failure || error instanceof FleetAuthError)) return error
    const done = `${counted(changed, 'user')} had been changed by earlier requests`
    return new Unfinished(
      `the list is done only in part, as it stopped when ${done}. ${error.message}`
    )
  })
}

/** A dry run counts all that it finds but names only a few, so the rest of a part is halved. */
export async function missingNames(api: AdminClient, names: string[]): Promise<string[]> {
  const missing = new Set<string>()
  const undecided = namesInParts(sorted(names), {})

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
