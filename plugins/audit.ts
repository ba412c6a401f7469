import {
  checkBoolean,
  checkNormalText,
  invalidField,
  optional,
  plainTextProblem
} from '../core/api/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import type { Change, ChangeAction, Page } from '../core/types.js'
import { batchProblem } from '../core/users/bans.js'
import { type ChangeFilter, listChanges, type ListedChange } from '../store/queries/audit.js'
import { definePlugin } from './define-plugin.js'

type Unchecked = Partial<Record<keyof ChangeFilter, unknown>>

export interface Audit {
  page: (query: UncheckedPageQuery & Unchecked) => Promise<Page<Change>>
}

function changeOf(row: ListedChange): Change {
  const { at, actor, address, action, userName: user, joinKey, batch, reason, count } = row
  const change: Change = { at: new Date(at), actor, address, action: action as ChangeAction, user }
  if (joinKey) change.key = joinKey
  if (batch) change.batch = batch
  if (reason) change.reason = reason
  if (count) change.count = count
  return change
}

function checkFilter(query: Unchecked): ChangeFilter {
  const text = (name: keyof ChangeFilter, rule = plainTextProblem): string | undefined =>
    optional(query[name], (value) => checkNormalText(name, value, rule))
  return {
    user: text('user'),
    batch: text('batch', batchProblem),
    action: text('action'),
    actor: text('actor'),
    fold: checkBoolean('fold', query.fold ?? false)
  }
}

const REVISION = /^\d{1,15}$/

function revisionIn(after: string | undefined): number | undefined {
  if (after === undefined) return undefined
  if (REVISION.test(after)) return Number(after)
  throw invalidField('after', 'must be the value that the page before gave')
}

export default definePlugin('audit', async (app) => {
  const { list } = app.fleetDatabase

  app.decorate('fleetAudit', {
    async page(query) {
      const filter = checkFilter(query)
      const read = (after: string | undefined, limit: number): Promise<ListedChange[]> =>
        listChanges(list, filter, revisionIn(after), limit)
      return mapPage(await readPage(query, read, (row) => String(row.revision)), changeOf)
    }
  })
})
