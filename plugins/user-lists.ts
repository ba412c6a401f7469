import fp from 'fastify-plugin'
import { readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import type { FleetSummary, Page } from '../core/types.js'
import type { Filter } from '../core/users/filters.js'
import { noSuchUser, soughtName } from '../core/users/names.js'
import { summarise } from '../store/queries/summary.js'
import {
  DETAILED,
  type DetailedUser,
  findUsers,
  LISTED,
  type ListedUser,
  type View
} from '../store/queries/user-lists.js'

export type { DetailedUser, ListedUser }

export type Pager<User> = (filter: Filter, query: UncheckedPageQuery) => Promise<Page<User>>

/** Admins' reads of users, straight from the database. */
export interface UserLists {
  get: (user: unknown) => Promise<DetailedUser>
  page: Pager<ListedUser>
  detailedPage: Pager<DetailedUser>
  summary: () => Promise<FleetSummary>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetUserLists: UserLists
  }
}

export default fp(
  async (app) => {
    const { list } = app.fleetDatabase

    function pagerOf<User extends ListedUser>(view: View<User>): Pager<User> {
      return (filter, query) =>
        readPage(
          query,
          (after = '', limit) => findUsers(list, { filter, view, limit }, after),
          (row) => row.name
        )
    }

    app.decorate('fleetUserLists', {
      async get(user) {
        const filter = { users: [soughtName(user)] }
        const [found] = await findUsers(list, { filter, view: DETAILED, limit: 1 }, '')
        if (found === undefined) throw noSuchUser()
        return found
      },
      page: pagerOf(LISTED),
      detailedPage: pagerOf(DETAILED),
      summary: () => summarise(list)
    })
  },
  { name: 'fleet-auth-user-lists', dependencies: ['fleet-auth-database'] }
)
