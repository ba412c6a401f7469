// The orders in which users are listed, and the cursors that mark a position in a list.
import { invalidField, isAbsent } from '../api/fields.js'

const SORTS = ['name', 'last_seen', 'created'] as const
export const SORT_CHOICES = SORTS.flatMap((sort) => [sort, `-${sort}`])

/** A time, or none for a user that was never seen, and a name. */
const TIMED_CURSOR = /^((?:\d{4}-[\dT:.Z-]+)?)\/(.+)$/su

export interface Order {
  by: (typeof SORTS)[number]
  isReversed: boolean
}

/** A user's position in a list. Names break ties, and in an order by name the time is empty. */
export interface Cursor {
  time: string
  name: string
}

export function checkOrder(sort: unknown): Order {
  if (isAbsent(sort)) return { by: 'name', isReversed: false }
  const by = SORTS.find((each) => sort === each || sort === `-${each}`)
  if (by === undefined) throw invalidField('sort', `must be one of: ${SORT_CHOICES.join(', ')}`)
  return { by, isReversed: sort !== by }
}

export function formatCursor({ time, name }: Cursor, { by }: Order): string {
  return by === 'name' ? name : `${time}/${name}`
}

export function parseCursor(cursor: string | undefined, { by }: Order): Cursor | undefined {
  if (!cursor) return undefined
  if (by === 'name') return { time: '', name: cursor }
  const [, time, name] = TIMED_CURSOR.exec(cursor) ?? []
  if (time !== undefined && name !== undefined) return { time, name }
  throw invalidField('after', 'must come from the previous page of a list with the same sort')
}
