import fp from 'fastify-plugin'
import type { Filter } from '../core/filters.js'
import { noSuchUser, soughtName } from '../core/names.js'
import { readPage, type UncheckedPageQuery } from '../core/paging.js'
import type { FleetSummary, Page } from '../core/types.js'
import {
  DETAILED,
  type DetailedUser,
  findUsers,
  LISTED,
  type ListedUser,
  type View
} from '../store/queries/directory.js'
import { summarise } from '../store/queries/summary.js'

export type { DetailedUser, ListedUser }

export type Pager<User> = (filter: Filter, query: UncheckedPageQuery) => Promise<Page<User>>

/** Admins' reads of users, straight from the database. */
export interface Directory {
  get: (user: unknown) => Promise<DetailedUser>
  page: Pager<ListedUser>
  detailedPage: Pager<DetailedUser>
  summary: () => Promise<FleetSummary>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetDirectory: Directory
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

    app.decorate('fleetDirectory', {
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
  { name: 'fleet-auth-directory', dependencies: ['fleet-auth-database'] }
)
