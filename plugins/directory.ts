import fp from 'fastify-plugin'
import { checkBoolean, checkNormalText, isAbsent, plainTextProblem } from '../core/fields.js'
import { readPage, type UncheckedPageQuery } from '../core/paging.js'
import type { Page } from '../core/types.js'
import { type ListedUser, listUsers } from '../store/queries/directory.js'
import { requireUser, soughtName } from '../store/queries/users.js'

export type { ListedUser }

export interface UserQuery extends UncheckedPageQuery {
  active?: unknown
  prefix?: unknown
}

/** Admins' reads of users, straight from the database. */
export interface Directory {
  get: (user: unknown) => Promise<ListedUser>
  page: (query: UserQuery) => Promise<Page<ListedUser>>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetDirectory: Directory
  }
}

export default fp(
  async (app) => {
    const { list } = app.fleetDatabase

    app.decorate('fleetDirectory', {
      async get(user) {
        const name = soughtName(user)
        const { active, createdAt, agentId } = await list.run((em) => requireUser(em, name))
        return { name, active, createdAt, agentId }
      },

      async page(query) {
        const active = isAbsent(query.active) ? undefined : checkBoolean('active', query.active)
        const prefix = checkNormalText('prefix', query.prefix ?? '', plainTextProblem)
        return readPage(
          query,
          (after = '', limit) => list.run((em) => listUsers(em, { active, prefix }, after, limit)),
          (row) => row.name
        )
      }
    })
  },
  { name: 'fleet-auth-directory', dependencies: ['fleet-auth-database'] }
)
