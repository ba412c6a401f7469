// Calls about the machines that an admin has picked.
import type { BulkAction, Selection } from '../client/admin.js'
import { changeInParts } from '../client/name-parts.js'
import type { SelectionReply, UserReply } from '../core/api/replies.js'
import { counted, grouped } from '../core/text/display.js'
import { type Api, messageOf, type Query } from './api.js'

const LARGEST_PAGE = 1000
const MOST_NAMES = 10_000
const TOO_MANY_NAMES =
  `Machines can be left out of a list of up to ${grouped(MOST_NAMES)}. ` +
  'Narrow the filters, or select all that match.'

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

/**
 * A ban by name replaces the reason and author of an earlier ban, unless it has no reason itself.
 * So those that are banned already get none. They go first, as the audit shows a batch by its
 * newest row. The last call changes only one that someone banned or unbanned in between.
 */
export async function banAll(api: Api, { reason, ...body }: Selection): Promise<SelectionReply> {
  const { where } = body
  if (!reason || !('users' in where)) return changeAll(api, 'ban', { ...body, reason })
  await changeAll(api, 'ban', { ...body, where: { ...where, active: false } })
  const fresh = await changeAll(api, 'ban', { ...body, reason, where: { ...where, active: true } })
  const all = await changeAll(api, 'ban', body)
  return { ...all, changed: fresh.changed + all.changed, batch: fresh.batch ?? all.batch }
}

/** Not by their paths, as some proxies decode a slash in a name. Any that is gone is left out. */
export async function usersNamed(
  api: Api,
  names: string[],
  signal: AbortSignal,
  filters: Query = {}
): Promise<UserReply[]> {
  const found = names.map(async (name) => {
    // A name sorts before its extensions.
    const { items } = await api.listUsers({ ...filters, prefix: name, limit: 1 }, signal)
    return items.filter(({ user }) => user === name.normalize())
  })
  return (await Promise.all(found)).flat()
}

/** A filter cannot leave a machine out, so such a change goes by the names of all the others. */
export async function namesMatching(
  api: Api,
  filters: Query,
  signal: AbortSignal
): Promise<string[]> {
  const names: string[] = []
  let after: string | undefined
  do {
    if (names.length >= MOST_NAMES) throw new Error(TOO_MANY_NAMES)
    const { items, next } = await api.listUsers({ ...filters, after, limit: LARGEST_PAGE }, signal)
    names.push(...items.map(({ user }) => user))
    after = next
  } while (after)
  return names
}

/** Those of `names` that the filters no longer pick. */
export async function namesNotMatching(
  api: Api,
  names: string[],
  filters: Query,
  signal: AbortSignal
): Promise<string[]> {
  const notAmong = (users: UserReply[]): string[] => {
    const found = new Set(users.map(({ user }) => user))
    return names.filter((name) => !found.has(name))
  }
  const { items, next } = await api.listUsers({ ...filters, limit: LARGEST_PAGE }, signal)
  const missing = notAmong(items)
  if (!next) return missing
  return notAmong([...items, ...(await usersNamed(api, missing, signal, filters))])
}
