import {
  checkBoolean,
  checkNormalText,
  checkText,
  invalidField,
  optional,
  plainTextProblem
} from '../core/api/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import { FleetAuthError } from '../core/errors.js'
import type { Change, ChangeAction, Page } from '../core/types.js'
import { batchProblem } from '../core/users/bans.js'
import { changeIdOf } from '../entities/change.js'
import {
  changeIdAt,
  type ChangeFilter,
  listChanges,
  listChangesForward,
  type ListedChange
} from '../store/queries/audit.js'
import { definePlugin } from './define-plugin.js'

type Unchecked = Partial<Record<keyof ChangeFilter | 'since', unknown>>

export interface Audit {
  page: (query: UncheckedPageQuery & Unchecked) => Promise<Page<Change>>
}

function changeOf(row: ListedChange): Change {
  const { at, actor, address, action, userName: user, joinKey, batch, reason, count } = row
  const change: Change = {
    id: changeIdOf(row),
    at: new Date(at),
    actor,
    address,
    action: action as ChangeAction,
    user
  }
  if (joinKey) change.key = joinKey
  if (batch) change.batch = batch
  if (reason) change.reason = reason
  if (row.apiKey) change.apiKey = row.apiKey
  if (row.oldValue) change.old = JSON.parse(row.oldValue)
  if (row.newValue) change.new = JSON.parse(row.newValue)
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

const CHANGE_ID = /^(\d{1,15})-[\w-]+$/

function revisionOf(id: string): number {
  const revision = CHANGE_ID.exec(id)?.[1]
  if (revision === undefined) throw invalidField('since', 'must be the id of a row, or "now"')
  return Number(revision)
}

function unknownId(): FleetAuthError {
  const problem =
    'names a row that this database does not have, as after a purge or a restore, ' +
    'so changes may have been missed. Read the audit trail, and go on from an id in it'
  return invalidField('since', problem)
}

export default definePlugin('audit', async (app) => {
  const { list } = app.fleetDatabase

  async function pageSince(
    since: string,
    filter: ChangeFilter,
    query: UncheckedPageQuery
  ): Promise<Page<Change>> {
    // Writers commit in the order of their revisions, so no row can still appear before this one.
    const newest = (await changeIdAt(list)) as string
    const isKept = async (id: string): Promise<boolean> =>
      (await changeIdAt(list, revisionOf(id))) === id

    async function read(
      after = since === 'now' ? newest : since,
      limit: number
    ): Promise<ListedChange[]> {
      if (after === newest) return []
      if (!(await isKept(after))) throw unknownId()
      const span = { first: revisionOf(after) + 1, last: revisionOf(newest) }
      const rows = await listChangesForward(list, filter, span, limit)
      // A purge or a failover between those queries would have left a gap.
      if ((await isKept(after)) && (await isKept(newest))) return rows
      throw new FleetAuthError(
        'store_unavailable',
        'The audit trail changed during the call. Repeat it.'
      )
    }
    const page = await readPage(query, read, changeIdOf)
    return { ...mapPage(page, changeOf), lastId: page.next ?? newest }
  }

  app.decorate('fleetAudit', {
    async page(query) {
      const filter = checkFilter(query)
      const since = optional(query.since, (text) => checkText('since', text, plainTextProblem))
      if (since !== undefined) return pageSince(since, filter, query)
      const read = (after: string | undefined, limit: number): Promise<ListedChange[]> =>
        listChanges(list, filter, revisionIn(after), limit)
      return mapPage(await readPage(query, read, (row) => String(row.revision)), changeOf)
    }
  })
})
