import fp from 'fastify-plugin'
import { UserEntity, type UserRow } from '../entities/user.js'
import { checkBoolean, checkNormalText, isAbsent, plainTextProblem } from '../core/fields.js'
import { readPage, type UncheckedPageQuery } from '../core/paging.js'
import type { Page } from '../core/types.js'
import { requireUser, soughtName } from '../store/queries/users.js'

export type ListedUser = Pick<UserRow, 'name' | 'active' | 'createdAt' | 'agentId'>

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

/** Sorts after the rest of any name. A range uses the index and, unlike LIKE, minds letter case in SQLite. */
const AFTER_ALL_NAMES = '\u{10ffff}'.repeat(50)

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
          (after = '', limit) =>
            list.run((em) => {
              // One lower bound only, or SQLite may scan from the lesser one on every page.
              const from =
                Buffer.compare(Buffer.from(after), Buffer.from(prefix)) < 0
                  ? { $gte: prefix }
                  : { $gt: after }
              return em
                .qb(UserEntity)
                .select(['name', 'active', 'createdAt', 'agentId'])
                .where({
                  name: { ...from, ...(prefix !== '' && { $lte: prefix + AFTER_ALL_NAMES }) },
                  ...(active !== undefined && { active })
                })
                .orderBy({ name: 'asc' })
                .limit(limit)
                .execute<ListedUser[]>()
            }),
          (row) => row.name
        )
      }
    })
  },
  { name: 'fleet-auth-directory', dependencies: ['fleet-auth-database'] }
)
