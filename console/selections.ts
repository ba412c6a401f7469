// Calls about the machines that an admin has picked.
import type { BulkAction, Selection } from '../client/admin.js'
import { namesInParts, NO_PARTS, sumOf } from '../client/name-parts.js'
import type { SelectionReply, UserReply } from '../core/api/replies.js'
import { counted } from '../core/text/display.js'
import { type Api, messageOf } from './api.js'

/** Not `randomUUID`, which a page lacks over plain HTTP. */
export function newBatch(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}

/** Rows that were ticked on many pages may not fit in one request. */
export async function changeAll(
  api: Api,
  action: BulkAction,
  body: Selection
): Promise<SelectionReply> {
  const { where, ...fields } = body
  if (!('users' in where) || !where.users) return api.changeUsers(action, body)
  let total = NO_PARTS
  try {
    for (const users of namesInParts(where.users, fields)) {
      total = sumOf(total, await api.changeUsers(action, { ...body, where: { ...where, users } }))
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
