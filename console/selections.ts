// Calls about the machines that an admin has picked.
import type { Deed, Selection } from '../client/admin.js'
import type { SelectionReply, UserReply } from '../core/api/replies.js'
import { counted } from '../core/text/display.js'
import { namesInParts } from '../core/users/name-parts.js'
import { type Api, messageOf } from './api.js'

const SAMPLE_SIZE = 20

/** Not `randomUUID`, which a page lacks over plain HTTP. */
export function newBatch(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}

function sumOf(first: SelectionReply, second: SelectionReply): SelectionReply {
  return {
    matched: first.matched + second.matched,
    changed: first.changed + second.changed,
    sample: [...first.sample, ...second.sample].slice(0, SAMPLE_SIZE),
    changing:
      second.changing && [...(first.changing ?? []), ...second.changing].slice(0, SAMPLE_SIZE),
    batch: first.batch ?? second.batch
  }
}

/** Rows that were ticked on many pages may not fit in one request. */
export async function changeAll(api: Api, deed: Deed, body: Selection): Promise<SelectionReply> {
  const { where } = body
  if (!('users' in where) || !where.users) return api.changeUsers(deed, body)
  let total: SelectionReply = { matched: 0, changed: 0, sample: [] }
  try {
    for (const users of namesInParts(where.users)) {
      total = sumOf(total, await api.changeUsers(deed, { ...body, where: { ...where, users } }))
    }
  } catch (error) {
    if (body.dry_run || total.changed === 0) throw error
    const progress = `${counted(total.changed, 'machine')} changed before that.`
    throw new Error(`${messageOf(error)} ${progress}`)
  }
  return total
}

/** Not by their paths, as some proxies decode a slash in a name. Any that is gone is left out. */
export async function usersNamed(
  api: Api,
  names: string[],
  signal: AbortSignal
): Promise<UserReply[]> {
  const found = names.map(async (name) => {
    // A name sorts before its extensions.
    const { items } = await api.listUsers({ prefix: name, limit: 1 }, signal)
    return items.filter(({ user }) => user === name.normalize())
  })
  return (await Promise.all(found)).flat()
}
