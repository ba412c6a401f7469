import fp from 'fastify-plugin'
import { ChangeEntity, type ChangeRow } from '../entities/change.js'
import { checkNormalText, invalidField, isAbsent, plainTextProblem } from '../core/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/paging.js'
import type { Change, ChangeAction, Page } from '../core/types.js'

export interface Audit {
  page: (query: UncheckedPageQuery & { user?: unknown }) => Promise<Page<Change>>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetAudit: Audit
  }
}

function changeOf({ at, actor, address, action, userName }: ChangeRow): Change {
  return {
    at: new Date(at),
    actor,
    address: address ?? null,
    action: action as ChangeAction,
    user: userName ?? null
  }
}

export default fp(
  async (app) => {
    app.decorate('fleetAudit', {
      async page(query) {
        const ofUser = isAbsent(query.user)
          ? {}
          : { userName: checkNormalText('user', query.user, plainTextProblem) }
        const rows = await readPage(
          query,
          (after, limit) => {
            if (after !== undefined && !/^\d{1,15}$/.test(after))
              throw invalidField('after', 'must be the value that the page before gave')
            return app.fleetDatabase.list.run((em) =>
              em
                .qb(ChangeEntity)
                .where({
                  revision: { $gt: 0, ...(after !== undefined && { $lt: Number(after) }) },
                  ...ofUser
                })
                .orderBy({ revision: 'desc' })
                .limit(limit)
                .execute<ChangeRow[]>()
            )
          },
          (row) => String(row.revision)
        )
        return mapPage(rows, changeOf)
      }
    })
  },
  { name: 'fleet-auth-audit', dependencies: ['fleet-auth-database'] }
)
