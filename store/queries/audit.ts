import { ChangeEntity, type ChangeRow } from '../../entities/change.js'
import type { Database } from '../database.js'
import type { Lane } from '../lane.js'
import type { Clause } from './filters.js'

export interface ChangeFilter {
  user: string | undefined
  batch: string | undefined
  action: string | undefined
  actor: string | undefined
  /** Gives only the newest row of each batch, with the count of its rows. */
  fold: boolean
}

export type ListedChange = ChangeRow & { count?: number | string | null }

/** So many rows are looked at in one query, however few of them match. */
const WINDOW_SIZE = 10_000
const COLUMN_BY_FILTER = { user: 'user_name', batch: 'batch', action: 'action', actor: 'actor' }
const COLUMNS = `revision, id, at, actor, address, action, user_name as "userName",
  join_key as "joinKey", batch, reason`

/** Inside a subquery, these columns are that one's. */
function conditions(filter: ChangeFilter): Clause {
  const names = Object.keys(COLUMN_BY_FILTER) as Array<keyof typeof COLUMN_BY_FILTER>
  const given = names.filter((name) => filter[name] !== undefined)
  const sql = given.map((name) => ` and ${COLUMN_BY_FILTER[name]} = ?`).join('')
  return [sql, ...given.map((name) => filter[name])]
}

function changesBetween(filter: ChangeFilter, above: number, below: number, limit: number): Clause {
  const [matches, ...values] = conditions(filter)
  const from = `from fleet_auth_changes c where revision > ? and revision < ? ${matches}`
  const newest = `order by revision desc limit ${limit}`
  if (!filter.fold) return [`select ${COLUMNS} ${from} ${newest}`, above, below, ...values]

  const ofItsBatch = `from fleet_auth_changes where batch = c.batch ${matches}`
  const sql = `select ${COLUMNS}, nullif((select count(*) ${ofItsBatch}), 0) as count ${from}
    and (batch is null or revision = (select max(revision) ${ofItsBatch})) ${newest}`
  return [sql, ...values, above, below, ...values, ...values]
}

/** Newest first, from below the revision `before`. Row 0 is no change, and is left out. */
export async function listChanges(
  lane: Lane,
  filter: ChangeFilter,
  before: number | undefined,
  limit: number
): Promise<ListedChange[]> {
  const bounds = `select (select min(revision) from fleet_auth_changes) as first,
    (select max(revision) from fleet_auth_changes) as last`
  const { first, last } = await lane.run((em) =>
    em.execute<{ first: number; last: number }>(bounds, [], 'get')
  )
  const { user, action, actor, fold } = filter
  const isDirect = user !== undefined || (!fold && action === undefined && actor === undefined)
  const step = isDirect ? Infinity : WINDOW_SIZE

  const found: ListedChange[] = []
  const end = Math.max(1, Number(first))
  for (let below = Math.min(before ?? Infinity, Number(last) + 1); below > end; below -= step) {
    const above = Math.max(0, below - step - 1)
    const [sql, ...values] = changesBetween(filter, above, below, limit - found.length)
    found.push(...(await lane.run((em) => em.execute<ListedChange[]>(sql, values))))
    if (found.length === limit) break
  }
  return found
}

/** From the old end only, and never the newest row: replicas rely on the rest having no holes. */
export async function* purgeChanges(
  { list, write }: Database,
  cutoff: string,
  batch: number
): AsyncGenerator<number> {
  while (true) {
    const rows = await list.run((em) =>
      em
        .qb(ChangeEntity)
        .select(['revision', 'at'])
        .orderBy({ revision: 'asc' })
        .limit(batch)
        .execute<ChangeRow[]>()
    )
    const firstKept = rows.find((row) => row.at >= cutoff) ?? rows.at(-1)
    if (firstKept === undefined || firstKept === rows[0]) return
    const older = { revision: { $lt: firstKept.revision } }
    yield await write.run((em) => em.nativeDelete(ChangeEntity, older))
  }
}
