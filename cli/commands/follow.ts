// `audit --follow`: asks again and again for the rows after the last one that it has printed.
import { setTimeout as sleep } from 'node:timers/promises'
import type { AuditFilters } from '../../client/admin.js'
import type { ChangeReply } from '../../core/api/replies.js'
import { FleetAuthError } from '../../core/errors.js'
import { visibleJson } from '../../core/text/look-alikes.js'
import type { Page } from '../../core/types.js'
import { Failure } from '../../server/failure.js'
import { Unreachable } from '../failures.js'
import { print, tell } from '../io.js'
import type { Context } from './administer.js'
import { type List, table } from './output.js'

const POLL_MS = 500
const PAGE_SIZE = 1000

function isRetryable(error: unknown): error is Error {
  if (error instanceof FleetAuthError) return error.statusCode >= 500 || error.statusCode === 429
  return error instanceof Unreachable
}

async function readThroughOutage(
  { api, io }: Context,
  query: AuditFilters
): Promise<Page<ChangeReply>> {
  for (let hasFailed = false; ; hasFailed = true) {
    try {
      const page = await api.listChanges({ ...query, limit: PAGE_SIZE })
      if (hasFailed) tell(io, 'The audit trail can be read again.')
      return page
    } catch (error) {
      // Waiting would move "now", and so skip the changes in between.
      if (!isRetryable(error) || query.since === 'now') throw error
      if (!hasFailed) tell(io, `fleet-auth: warning: ${error.message} Waiting for it.`)
      await sleep(POLL_MS)
    }
  }
}

/** After the first page only `since` has changed, so no other field can be the invalid one. */
function explainGap(error: unknown): never {
  if (!(error instanceof FleetAuthError && error.code === 'invalid_field')) throw error
  throw new Failure(
    'the audit trail no longer has the last row that was read, as after a restore or a purge, ' +
      'so changes may have been missed. Read the latest with "fleet-auth audit", and go on with ' +
      '"fleet-auth audit --follow --since ID", where ID is that of the last row that you know'
  )
}

/** Ends only with a permanent failure, or when its reader has left. */
export async function follow(
  context: Context,
  filters: AuditFilters,
  columns: List<ChangeReply>['columns']
): Promise<void> {
  const { io, flags } = context
  const cells = Object.values(columns)
  const widths: number[] = []

  function format(changes: ChangeReply[]): string {
    if (flags.json) return changes.map((change) => `${visibleJson(change)}\n`).join('')
    const rows = changes.map((change) => cells.map((cell) => cell(change)))
    return table(widths.length === 0 ? [Object.keys(columns), ...rows] : rows, widths)
  }

  for (let { since = 'now' } = filters, isFirst = true; ; isFirst = false) {
    const page = readThroughOutage(context, { ...filters, since })
    const { items, next, lastId } = await (isFirst ? page : page.catch(explainGap))
    if (lastId === undefined) {
      throw new Failure('the reply lacks the header X-Last-Id: check any proxy')
    }
    if (since === 'now') tell(io, `Following the changes after ${lastId}.`)
    if (items.length > 0 && !(await print(io, format(items)))) return
    // It also passes the rows that the filters leave out, so no purge overtakes a quiet follower.
    since = lastId
    if (next === undefined) await sleep(POLL_MS)
  }
}
