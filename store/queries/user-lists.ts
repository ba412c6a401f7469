import { isoTime } from '../../core/clock.js'
import type { Filter } from '../../core/users/filters.js'
import type { Dialect } from '../../entities/migrations/index.js'
import type { UserRow } from '../../entities/user.js'
import type { Connection } from '../connection.js'
import type { EntityManager } from '../orm.js'
import {
  AGENT_VERSION,
  type Clause,
  HAS_KNOWN_BAN,
  IS_REFUSED,
  isCloned,
  isDirect,
  selection,
  sourcesOf,
  USES_ENDED_TOKEN,
  usesOldPassword,
  type Window,
  windows
} from './filters.js'

export type ListedUser = Pick<UserRow, 'name' | 'active' | 'createdAt'>

export interface DetailedUser
  extends
    ListedUser,
    Pick<
      UserRow,
      'agentId' | 'groupName' | 'scopes' | 'joinedWith' | 'banBy' | 'banReason' | 'banBatch'
    > {
  /** Null unless it is banned, and the other details of that count. */
  banAt: string | null
  seenAt: string | null
  loginAddress: string | null
  /** Null unless its latest login was refused. */
  refusedAt: string | null
  refusalReason: string | null
  refusalAddress: string | null
  oldPasswordInUse: boolean
  /** Null unless its old password still works. */
  passwordGraceEndsAt: string | null
  endedTokenInUse: boolean
  agentVersion: string | null
  cloned: boolean
}

/** Which columns to read, and how a row of them becomes a user. SQLite has 0 and 1 for booleans. */
export interface View<User> {
  columns: () => Clause
  read: (row: User) => User
  readsLastSeen: boolean
}

const LISTED_COLUMNS = 'u.name, u.active, u.created_at as "createdAt"'

export const NAMED: View<Pick<UserRow, 'name'>> = {
  readsLastSeen: false,
  columns: () => ['u.name'],
  read: (row) => row
}

export const LISTED: View<ListedUser> = {
  readsLastSeen: false,
  columns: () => [LISTED_COLUMNS],
  read: (row) => Object.assign(row, { active: Boolean(row.active) })
}

export const DETAILED: View<DetailedUser> = {
  readsLastSeen: true,
  columns() {
    const [usesOld, ...values] = usesOldPassword()
    const [cloned, clonedSince] = isCloned()
    const sql = `${LISTED_COLUMNS}, u.agent_id as "agentId", u.group_name as "groupName", u.scopes,
      u.joined_with as "joinedWith", nullif(s.seen_at, '') as "seenAt",
      s.login_address as "loginAddress", ${usesOld} as "oldPasswordInUse",
      ${USES_ENDED_TOKEN} as "endedTokenInUse",
      ${AGENT_VERSION} as "agentVersion", ${cloned} as cloned,
      case when ${IS_REFUSED} then s.refused_at end as "refusedAt",
      s.refusal_reason as "refusalReason", s.refusal_address as "refusalAddress",
      case when ${HAS_KNOWN_BAN} then u.ban_at end as "banAt", u.ban_by as "banBy",
      u.ban_reason as "banReason", u.ban_batch as "banBatch",
      case when u.previous_until > ? then u.previous_until end as "passwordGraceEndsAt"`
    return [sql, ...values, clonedSince, isoTime()]
  },
  read: (row) =>
    Object.assign(row, {
      active: Boolean(row.active),
      oldPasswordInUse: Boolean(row.oldPasswordInUse),
      endedTokenInUse: Boolean(row.endedTokenInUse),
      cloned: Boolean(row.cloned)
    })
}

export interface Search<User> {
  filter: Filter
  view: View<User>
  limit: number
}

export async function usersInWindow<User extends object>(
  em: EntityManager,
  dialect: Dialect,
  { filter, view, limit }: Search<User>,
  window: Window
): Promise<User[]> {
  const [columns, ...columnValues] = view.columns()
  const queries = sourcesOf(filter).map((source): Clause => {
    const [from, ...values] = selection(filter, window, dialect, source, view.readsLastSeen)
    const sql = `select ${columns} ${from} order by ${source.name} limit ${limit}`
    return [sql, ...columnValues, ...values]
  })
  const [sql, ...values] = merged(queries, 'name', limit)
  return (await em.execute<User[]>(sql, values)).map(view.read)
}

/** One statement, so that a user who rejoins meanwhile is in one part or the other. */
export function merged(queries: Clause[], orderBy: string, limit: number): Clause {
  if (queries.length === 1) return queries[0] as Clause
  const parts = queries.map(([sql]) => `select * from (${sql}) part`)
  const values = queries.flatMap(([, ...each]) => each)
  return [`${parts.join(' union ')} order by ${orderBy} limit ${limit}`, ...values]
}

function windowsToRead(
  connection: Connection,
  filter: Filter,
  after: string
): Window[] | AsyncIterable<Window> {
  if (isDirect(filter, connection.dialect)) return [{ after, last: undefined }]
  return windows(connection, filter, after)
}

/** The first users after a name that pass a filter, by name. */
export async function findUsers<User extends object>(
  connection: Connection,
  search: Search<User>,
  after: string
): Promise<User[]> {
  const { filter, limit } = search
  const found: User[] = []
  for await (const window of windowsToRead(connection, filter, after)) {
    const rest = { ...search, limit: limit - found.length }
    found.push(
      ...(await connection.run((em) => usersInWindow(em, connection.dialect, rest, window)))
    )
    if (found.length === limit) break
  }
  return found
}

export async function countUsers(connection: Connection, filter: Filter): Promise<number> {
  let total = 0
  for await (const window of windowsToRead(connection, filter, '')) {
    const parts = sourcesOf(filter).map((source) =>
      selection(filter, window, connection.dialect, source, false)
    )
    const names = parts.map(([from]) => `select u.name ${from}`).join(' union ')
    const sql = `select count(*) as count from (${names}) matches`
    const values = parts.flatMap(([, ...each]) => each)
    const [row] = await connection.run((em) => em.execute<Array<{ count: unknown }>>(sql, values))
    total += Number(row?.count)
  }
  return total
}
