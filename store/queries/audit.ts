import { changeIdOf, type ChangeRow } from '../../entities/change.js'
import type { Connection } from '../connection.js'
import { batchesOf } from '../rows.js'
import { allOf, type Clause } from './filters.js'

export interface ChangeFilter {
  user: string | undefined
  batch: string | undefined
  action: string | undefined
  actor: string | undefined
  /** Gives only the newest row of each batch, with the count of its rows. */
  fold: boolean
}

export type ListedChange = ChangeRow & { count?: number }

/** The revisions from one to another, with both. */
interface Span {
  first: number
  last: number
}

/** A batch's rows that pass a filter. */
interface Total {
  count: number
  newest: number
}

/** So many rows are looked at in one query, however few of them match. */
const WINDOW_SIZE = 10_000
const COLUMNS = `revision, id, at, actor, address, action, user_name as "userName",
  join_key as "joinKey", batch, reason, api_key as "apiKey", old_value as "oldValue",
  new_value as "newValue"`

/** A user has few rows and a batch may have millions, so an expression hides the batch's index. */
function batchColumn({ user }: ChangeFilter): string {
  return user === undefined ? 'batch' : "batch || ''"
}

function matching(filter: ChangeFilter, { first, last }: Span): Clause {
  const { user, batch, action, actor } = filter
  const columns = { user_name: user, [batchColumn(filter)]: batch, action, actor }
  const given = Object.entries(columns).filter(([, value]) => value !== undefined)
  const [where, ...values] = allOf([
    ['revision between ? and ?', first, last],
    ...given.map(([column, value]): Clause => [`${column} = ?`, value])
  ])
  return [`from fleet_auth_changes where ${where}`, ...values]
}

/** The newest part of a span that one query may read. A user's index needs no such bound. */
function windowIn({ first, last }: Span, { user }: ChangeFilter): Span {
  return { first: user === undefined ? Math.max(first, last - WINDOW_SIZE + 1) : first, last }
}

function select<Row extends object>(
  connection: Connection,
  [sql, ...values]: Clause
): Promise<Row[]> {
  return connection.run((em) => em.execute<Row[]>(sql, values))
}

/** Row 0 is no change, and is left out. */
async function wholeTrail(connection: Connection): Promise<Span> {
  const sql = `select (select min(revision) from fleet_auth_changes) as first,
    (select max(revision) from fleet_auth_changes) as last`
  const [row] = await select<Span>(connection, [sql])
  return { first: Math.max(1, Number(row?.first)), last: Number(row?.last) }
}

/** Where the rows with each value lie. A value with no row is left out. */
async function spansOf(
  connection: Connection,
  column: 'batch' | 'user_name',
  values: string[]
): Promise<Span[]> {
  // Given an equality, PostgreSQL may walk the primary key until it meets the value.
  const end = (operator: string, direction: string): string =>
    `(select case when ${column} = wanted.value then revision end from fleet_auth_changes
      where ${column} ${operator} wanted.value
      order by ${column} ${direction}, revision ${direction} limit 1)`
  const sql = `with wanted (value) as (values ${values.map(() => '(?)').join()})
    select ${end('>=', 'asc')} as first, ${end('<=', 'desc')} as last from wanted`
  const rows = await select<Record<keyof Span, unknown>>(connection, [sql, ...values])
  return rows
    .filter(({ first }) => first !== null)
    .map(({ first, last }) => ({ first: Number(first), last: Number(last) }))
}

/** The part of the trail outside which nothing passes the filter. */
async function spanToSearch(
  connection: Connection,
  { user, batch }: ChangeFilter
): Promise<Span | undefined> {
  if (user !== undefined) return (await spansOf(connection, 'user_name', [user]))[0]
  if (batch !== undefined) return (await spansOf(connection, 'batch', [batch]))[0]
  return wholeTrail(connection)
}

/** Counts no row beyond `bounds`, so that a batch which is still growing keeps its newest row. */
async function totalsOf(
  connection: Connection,
  filter: ChangeFilter,
  batches: string[],
  bounds: Span
): Promise<Map<string, Total>> {
  const totals = new Map<string, Total>()
  for (const some of batchesOf(batches)) {
    const spans = await spansOf(connection, 'batch', some)
    let uncounted = bounds.last
    for (const span of spans.sort((one, other) => other.last - one.last)) {
      while (uncounted >= Math.max(span.first, bounds.first)) {
        const window = windowIn({ ...bounds, last: Math.min(uncounted, span.last) }, filter)
        const [from, ...values] = matching(filter, window)
        const sql = `select batch, count(*) as count, max(revision) as newest ${from}
          and ${batchColumn(filter)} in (?) group by ${batchColumn(filter)}, batch`
        for (const row of await select<Total & { batch: string }>(connection, [
          sql,
          ...values,
          some
        ])) {
          const { count = 0, newest = Number(row.newest) } = totals.get(row.batch) ?? {}
          totals.set(row.batch, { count: count + Number(row.count), newest })
        }
        uncounted = window.first - 1
      }
    }
  }
  return totals
}

/** Keeps a batch's row only if it is the newest, and adds the count. */
function foldedBy(totals: Map<string, Total>, rows: ListedChange[]): ListedChange[] {
  return rows.flatMap((row) => {
    if (row.batch === null) return row
    const total = totals.get(row.batch)
    return total?.newest === Number(row.revision) ? { ...row, count: total.count } : []
  })
}

/** With `fold`, each batch is represented by its newest row in this window. */
function rowsIn(window: Span, filter: ChangeFilter, order: 'asc' | 'desc', limit: number): Clause {
  const [from, ...values] = matching(filter, window)
  if (!filter.fold) {
    return [`select ${COLUMNS} ${from} order by revision ${order} limit ${limit}`, ...values]
  }
  const newest = `select max(revision) ${from}
    group by case when batch is null then revision end, batch order by 1 ${order} limit ${limit}`
  const sql = `select ${COLUMNS} from fleet_auth_changes where revision in (${newest})
    and revision between ? and ? order by revision ${order}`
  return [sql, ...values, window.first, window.last]
}

/**
 * Newest first, from below the revision `before`. Every query is short, as other lists wait behind
 * it, and a batch is counted once however many windows it fills.
 */
export async function listChanges(
  connection: Connection,
  filter: ChangeFilter,
  before: number | undefined,
  limit: number
): Promise<ListedChange[]> {
  const bounds = await spanToSearch(connection, filter)
  if (bounds === undefined) return []
  const counted = new Set<string>()

  async function folded(rows: ListedChange[], bounds: Span): Promise<ListedChange[]> {
    const batches = rows.flatMap(({ batch }) => (batch === null || counted.has(batch) ? [] : batch))
    for (const batch of batches) counted.add(batch)
    return foldedBy(await totalsOf(connection, filter, batches, bounds), rows)
  }

  const found: ListedChange[] = []
  let last = Math.min(bounds.last, (before ?? Infinity) - 1)
  while (last >= bounds.first && found.length < limit) {
    const window = windowIn({ ...bounds, last }, filter)
    // Each batch that was met before may take up a row of the result again.
    const wanted = limit - found.length + counted.size
    const rows = await select<ListedChange>(connection, rowsIn(window, filter, 'desc', wanted))
    found.push(...(filter.fold ? await folded(rows, bounds) : rows))
    last = Number(rows[wanted - 1]?.revision ?? window.first) - 1
  }
  return found.slice(0, limit)
}

/** Oldest first, from the revisions in `span`. */
export async function listChangesForward(
  connection: Connection,
  filter: ChangeFilter,
  span: Span,
  limit: number
): Promise<ListedChange[]> {
  const found: ListedChange[] = []
  const totals = new Map<string, Total>()
  for (let { first } = span; first <= span.last && found.length < limit;) {
    const last =
      filter.user === undefined ? Math.min(span.last, first + WINDOW_SIZE - 1) : span.last
    const rows = await select<ListedChange>(
      connection,
      rowsIn({ first, last }, filter, 'asc', limit)
    )
    first = Number(rows[limit - 1]?.revision ?? last) + 1
    if (filter.fold) {
      const batches = rows.flatMap(({ batch }) =>
        batch === null || totals.has(batch) ? [] : batch
      )
      const counted = await totalsOf(connection, filter, batches, { first: 1, last: span.last })
      for (const [batch, total] of counted) totals.set(batch, total)
    }
    found.push(...(filter.fold ? foldedBy(totals, rows) : rows))
  }
  return found.slice(0, limit)
}

/** The id of the row with this revision, or else of the newest. Even an empty trail has row 0. */
export async function changeIdAt(
  connection: Connection,
  revision?: number
): Promise<string | undefined> {
  const which: Clause =
    revision === undefined ? ['order by revision desc limit 1'] : ['where revision = ?', revision]
  const [sql, ...values] = which
  const [row] = await select<ChangeRow>(connection, [
    `select revision, id from fleet_auth_changes ${sql}`,
    ...values
  ])
  return row && changeIdOf(row)
}
