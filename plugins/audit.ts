import fp from 'fastify-plugin'
import { checkNormalText, invalidField, optional, plainTextProblem } from '../core/api/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import type { Change, ChangeAction, Page } from '../core/types.js'
import type { ChangeRow } from '../entities/change.js'
import { listChanges } from '../store/queries/audit.js'

export interface Audit {
  page: (query: UncheckedPageQuery & { user?: unknown }) => Promise<Page<Change>>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetAudit: Audit
  }
}

function changeOf({ at, actor, address, action, userName: user, joinKey }: ChangeRow): Change {
  const change = { at: new Date(at), actor, address, action: action as ChangeAction, user }
  return joinKey ? { ...change, key: joinKey } : change
}

const REVISION = /^\d{1,15}$/

function revisionIn(after: string | undefined): number | undefined {
  if (after === undefined) return undefined
  if (REVISION.test(after)) return Number(after)
  throw invalidField('after', 'must be the value that the page before gave')
}

export default fp(
  async (app) => {
    const { list } = app.fleetDatabase

    app.decorate('fleetAudit', {
      async page(query) {
        const user = optional(query.user, (text) => checkNormalText('user', text, plainTextProblem))
        const read = (after: string | undefined, limit: number): Promise<ChangeRow[]> => {
          const filter = { user, before: revisionIn(after) }
          return list.run((em) => listChanges(em, filter, limit))
        }
        return mapPage(await readPage(query, read, (row) => String(row.revision)), changeOf)
      }
    })
  },
  { name: 'fleet-auth-audit', dependencies: ['fleet-auth-database'] }
)
