// Lists users in any order but that of their names, in queries that are each short.
import type { Order, Cursor } from '../../core/users/orders.js'
import type { Dialect } from '../../entities/migrations/index.js'
import type { Connection } from '../connection.js'
import {
  allOf,
  byCodePoint,
  type Clause,
  conditions,
  IS_ITS_LAST_SEEN,
  isNarrow,
  selection,
  sourcesOf,
  WINDOW_SIZE,
  windows
} from './filters.js'
import { merged, type Search } from './user-lists.js'

/** An index that has every user in some order. */
interface Index {
  table: string
  /** Joins what `table` lacks of the users `u` and their last-seen rows `s`. */
  join: string
  time: string | undefined
  name: string
}

/** The pieces of SQL that follow one order. */
interface Sorting {
  /** The column `time` of a cursor. */
  time: string
  orderBy: string
  /** Selects the rows after one cursor, up to and including another. */
  between: (after: Cursor | undefined, last?: Cursor) => Clause
}

interface SortedSearch<User> extends Search<User> {
  order: Order
}

/** Past so many windows of an index, its scattered reads cost more than a look at every user. */
const MAX_WINDOWS_IN_ORDER = 2

function indexFor({ by }: Order, dialect: Dialect): Index {
  // With no statistics, SQLite would prefer a filter's index, however many users that leads to.
  const using = (index: string): string => (dialect === 'sqlite' ? `indexed by ${index}` : '')
  const join = `left join fleet_auth_sightings s on ${IS_ITS_LAST_SEEN}`
  if (by === 'name') return { table: 'fleet_auth_users u', join, time: undefined, name: 'u.name' }
  if (by === 'created') {
    const table = `fleet_auth_users u ${using('fleet_auth_users_created')}`
    const time = dialect === 'sqlite' ? 'u.created_at' : 'u.created_at collate "C"'
    return { table, join, time, name: 'u.name' }
  }
  return {
    table: `fleet_auth_sightings s ${using('fleet_auth_sightings_seen')}`,
    join: `${dialect === 'sqlite' ? 'cross' : ''} join fleet_auth_users u on ${IS_ITS_LAST_SEEN}`,
    time: 's.seen_at',
    name: 's.user_name'
  }
}

function sorting({ time, name }: Pick<Index, 'time' | 'name'>, { isReversed }: Order): Sorting {
  const columns = time === undefined ? [name] : [time, name]
  const compared = (operator: string, cursor: Cursor | undefined): Clause[] => {
    if (cursor === undefined) return []
    const values = time === undefined ? [cursor.name] : [cursor.time, cursor.name]
    return [[`(${columns.join()}) ${operator} (?)`, values]]
  }
  return {
    time: `${time ?? "''"} as "time"`,
    orderBy: columns.map((column) => (isReversed ? `${column} desc` : column)).join(),
    between: (after: Cursor | undefined, last?: Cursor): Clause =>
      allOf([
        ...compared(isReversed ? '<' : '>', after),
        ...compared(isReversed ? '>=' : '<=', last)
      ])
  }
}

/** The first users after a cursor that pass a filter, each with its own cursor. */
export async function findSorted<User extends { name: string }>(
  connection: Connection,
  search: SortedSearch<User>,
  after: Cursor | undefined
): Promise<Array<User & Cursor>> {
  const found: Array<User & Cursor> = []
  const rest = (): SortedSearch<User> => ({ ...search, limit: search.limit - found.length })
  const tries = (await isNarrow(connection, search.filter)) ? 0 : MAX_WINDOWS_IN_ORDER
  for (let tried = 0; tried < tries; tried++) {
    const last = await endOfWindow(connection, search.order, after)
    found.push(...(await alongIndex(connection, rest(), after, last)))
    if (last === undefined || found.length === search.limit) return found
    after = last
  }
  return [...found, ...(await amongAllMatches(connection, rest(), after))]
}

async function endOfWindow(
  connection: Connection,
  order: Order,
  after: Cursor | undefined
): Promise<Cursor | undefined> {
  const index = indexFor(order, connection.dialect)
  const { time, orderBy, between } = sorting(index, order)
  const [where, ...values] = between(after)
  const sql = `select ${time}, ${index.name} as name from ${index.table} where ${where}
    order by ${orderBy} limit 1 offset ${WINDOW_SIZE - 1}`
  return (await connection.run((em) => em.execute<Cursor[]>(sql, values)))[0]
}

/** Quick where many users match. */
async function alongIndex<User>(
  connection: Connection,
  { filter, view, limit, order }: SortedSearch<User>,
  after: Cursor | undefined,
  last: Cursor | undefined
): Promise<Array<User & Cursor>> {
  const index = indexFor(order, connection.dialect)
  const { time, orderBy, between } = sorting(index, order)
  const [columns, ...columnValues] = view.columns()
  const matching = conditions(filter, connection.dialect, index.name)
  const [where, ...values] = allOf([between(after, last), ...matching])
  const sql = `select ${columns}, ${time} from ${index.table} ${index.join} where ${where}
    order by ${orderBy} limit ${limit}`
  const rows = await connection.run((em) => em.execute<object[]>(sql, [...columnValues, ...values]))
  return rows.map((row) => view.read(row as User) as User & Cursor)
}

/** Goes through all matches by name, and keeps the first in the order. Quick where few match. */
async function amongAllMatches<User>(
  connection: Connection,
  { filter, view, limit, order }: SortedSearch<User>,
  after: Cursor | undefined
): Promise<Array<User & Cursor>> {
  // Expressions, so that no database takes the order's index for a window of names.
  const { time: column } = indexFor(order, connection.dialect)
  const unindexed = { time: column && `coalesce(${column}, '')`, name: "u.name || ''" }
  const { time, orderBy, between } = sorting(unindexed, order)
  const { orderBy: orderOfParts } = sorting({ time: '"time"', name: 'name' }, order)
  const [columns, ...columnValues] = view.columns()
  const sign = order.isReversed ? -1 : 1

  let best: Array<User & Cursor> = []
  for await (const window of windows(connection, filter, '')) {
    const [isBetter, ...bounds] = between(after, best[limit - 1])
    const queries = sourcesOf(filter).map((source): Clause => {
      const [from, ...values] = selection(filter, window, connection.dialect, source)
      const sql = `select ${columns}, ${time} ${from} and ${isBetter}
        order by ${orderBy} limit ${limit}`
      return [sql, ...columnValues, ...values, ...bounds]
    })
    const [sql, ...values] = merged(queries, orderOfParts, limit)
    const rows = await connection.run((em) => em.execute<object[]>(sql, values))
    best = [...best, ...rows.map((row) => view.read(row as User) as User & Cursor)]
      .sort((one, other) => sign * byCursor(one, other))
      .slice(0, limit)
  }
  return best
}

function byCursor(one: Cursor, other: Cursor): number {
  if (one.time === other.time) return byCodePoint(one.name, other.name)
  return one.time < other.time ? -1 : 1
}
