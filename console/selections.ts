// Calls about the machines that an admin has picked.
import type { BulkAction, Selection } from '../client/admin.js'
import { changeInParts } from '../client/name-parts.js'
import type { SelectionReply, UserReply } from '../core/api/replies.js'
import { counted } from '../core/text/display.js'
import { type Api, messageOf } from './api.js'

/** Not `randomUUID`, which a page lacks over plain HTTP. */
export function newBatch(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}

/** Rows that were ticked on many pages may not fit in one request. */
export function changeAll(api: Api, action: BulkAction, body: Selection): Promise<SelectionReply> {
  return changeInParts(api, action, body, (error, changed) => {
    return new Error(`${messageOf(error)} ${counted(changed, 'machine')} changed before that.`)
  })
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
