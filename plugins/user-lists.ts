import { checkBoolean, optional } from '../core/api/fields.js'
import { everyPage, readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import type { Page } from '../core/types.js'
import type { Filter } from '../core/users/filters.js'
import { noSuchUser, soughtName } from '../core/users/names.js'
import { checkOrder, formatCursor, parseCursor } from '../core/users/orders.js'
import { findSorted } from '../store/queries/sorted-users.js'
import {
  countUsers,
  DETAILED,
  type DetailedUser,
  findUsers,
  LISTED,
  type ListedUser,
  type View
} from '../store/queries/user-lists.js'
import { batchesOf } from '../store/rows.js'
import { definePlugin } from './define-plugin.js'

export type { DetailedUser, ListedUser }

interface ListQuery extends UncheckedPageQuery {
  sort?: unknown
  count?: unknown
}

export interface Lister<User> {
  page: (filter: Filter, query: ListQuery) => Promise<Page<User>>
  /** All pages, one after another. */
  whole: (filter: Filter, query: { sort?: unknown; after?: string }) => AsyncIterable<User[]>
  count: (filter: Filter) => Promise<number>
}

/** Admins' reads of users, straight from the database. */
export interface UserLists {
  get: (user: unknown) => Promise<DetailedUser>
  plain: Lister<ListedUser>
  detailed: Lister<DetailedUser>
}

export default definePlugin('user-lists', async (app) => {
  const { list } = app.fleetDatabase

  function rowsOf<User extends ListedUser>(
    view: View<User>,
    filter: Filter,
    query: ListQuery
  ): Promise<Page<User>> {
    const order = checkOrder(query.sort)
    if (order.by === 'name' && !order.isReversed) {
      return readPage(
        query,
        (after = '', limit) => findUsers(list, { filter, view, limit }, after),
        (row) => row.name
      )
    }
    return readPage(
      query,
      (after, limit) => findSorted(list, { filter, view, limit, order }, parseCursor(after, order)),
      (row) => formatCursor(row, order)
    )
  }

  /**
   * A user that is seen during the walk goes to the end of this order. So all the names are read
   * first, from the oldest, which misses nobody.
   */
  async function* byLastSeen<User extends ListedUser>(
    view: View<User>,
    filter: Filter,
    isReversed: boolean
  ): AsyncGenerator<User[]> {
    const found = new Set<string>()
    const oldestFirst = everyPage((page) => rowsOf(LISTED, filter, { ...page, sort: 'last_seen' }))
    for await (const users of oldestFirst) for (const { name } of users) found.add(name)

    for (const names of batchesOf(isReversed ? [...found].reverse() : found)) {
      const search = { filter: { users: names }, view, limit: names.length }
      const users = new Map((await findUsers(list, search, '')).map((user) => [user.name, user]))
      if (users.size > 0) yield names.flatMap((name) => users.get(name) ?? [])
    }
  }

  function listerOf<User extends ListedUser>(view: View<User>): Lister<User> {
    return {
      async page(filter, query) {
        const isCounted = optional(query.count, (value) => checkBoolean('count', value))
        const page = await rowsOf(view, filter, query)
        if (!isCounted) return page
        const isWhole = !query.after && page.next === undefined
        return { ...page, total: isWhole ? page.items.length : await countUsers(list, filter) }
      },
      whole(filter, { sort, after }) {
        const { by, isReversed } = checkOrder(sort)
        if (by === 'last_seen' && !after) return byLastSeen(view, filter, isReversed)
        return everyPage((page) => rowsOf(view, filter, { ...page, sort }), after)
      },
      count: (filter) => countUsers(list, filter)
    }
  }

  app.decorate('fleetUserLists', {
    async get(user) {
      const filter = { users: [soughtName(user)] }
      const [found] = await findUsers(list, { filter, view: DETAILED, limit: 1 }, '')
      if (found === undefined) throw noSuchUser()
      return found
    },
    plain: listerOf(LISTED),
    detailed: listerOf(DETAILED)
  })
})
