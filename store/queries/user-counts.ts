// Counts users and bans with no join, and only as far as the changes since call for it.
import type { ChangeAction } from '../../core/types.js'
import { type UserCounts, MAX_GROUPS } from '../../core/users/counts.js'
import type { Database } from '../database.js'
import type { Connection } from '../connection.js'
import type { EntityManager } from '../orm.js'
import { groupAmong } from './activity-counts.js'

/** User counts, and the newest change that they are sure to show. */
export interface DatedUserCounts extends UserCounts {
  revision: number
  changeId: string
  serverId: string
}

type Sizes = Pick<UserCounts, 'users' | 'largest'>

/** These change no group's size. Any other action may, such as one of a newer replica. */
const KEEP_SIZES: ChangeAction[] = [
  'user.ban',
  'user.unban',
  'user.agent_id',
  'user.password',
  'user.end_tokens',
  'user.rehash',
  'user.scopes',
  'key.create',
  'key.revoke',
  'api_key.create',
  'api_key.revoke',
  'trust.create',
  'trust.update',
  'trust.delete',
  'token.ban',
  'token.revoke'
]
/** For queries that may pass over everyone. A short one before them finds an outage. */
const WHOLE_FLEET = { timeoutMs: 15_000 }

export async function countAllUsers(
  { list: connection, serverId }: Database,
  last: DatedUserCounts | undefined
): Promise<DatedUserCounts> {
  // Read first, so that a change which lands during the count is counted again.
  const sql = 'select revision, id as "changeId" from fleet_auth_changes order by 1 desc limit 1'
  const newest = await connection.run((em) =>
    em.execute<{ revision: number; changeId: string }>(sql, [], 'get')
  )
  const date = { ...newest, serverId: serverId() }
  const known = last?.serverId === date.serverId ? last : undefined
  if (known?.changeId === date.changeId) return known

  const { users, largest } =
    known !== undefined && (await sizesHold(connection, known))
      ? known
      : await countSizes(connection)
  return { ...date, users, largest, banned: await countBanned(connection, [...largest.keys()]) }
}

/** It stops at `most`, so its cost is bounded in a fleet of any size. */
export async function countUsersUpTo(em: EntityManager, most: number): Promise<number> {
  const sql = `select count(*) as count from (select 1 from fleet_auth_users limit ${most}) u`
  return Number((await em.execute<{ count: number | string }>(sql, [], 'get')).count)
}

/** False too where its change row is gone or different, after a purge or a restore. */
async function sizesHold(
  connection: Connection,
  { revision, changeId }: DatedUserCounts
): Promise<boolean> {
  const sql = `select 1 from fleet_auth_changes where revision = ? and id = ? and not exists
    (select 1 from fleet_auth_changes where revision > ? and action not in (?))`
  const values = [revision, changeId, revision, KEEP_SIZES]
  return (await connection.run((em) => em.execute(sql, values), WHOLE_FLEET)).length > 0
}

function countSizes(connection: Connection): Promise<Sizes> {
  return connection.dialect === 'postgres'
    ? sizesInOnePass(connection)
    : sizesFromIndexes(connection)
}

/** PostgreSQL may read the whole table for any count, so one pass gives both. */
async function sizesInOnePass(connection: Connection): Promise<Sizes> {
  type Row = { label: string | null; count: string; total: string }
  const sql = `select group_name as label, count(*) as count, sum(count(*)) over () as total
    from fleet_auth_users group by 1 order by group_name is null, 2 desc, 1 limit ${MAX_GROUPS}`
  const rows = await connection.run((em) => em.execute<Row[]>(sql), WHOLE_FLEET)
  const largest: Sizes['largest'] = new Map()
  for (const { label, count } of rows) if (label !== null) largest.set(label, Number(count))
  return { users: Number(rows[0]?.total ?? 0), largest }
}

async function sizesFromIndexes(connection: Connection): Promise<Sizes> {
  const everyone = 'select null as label, count(*) as count from fleet_auth_users'
  const byGroup = `select group_name as label, count(*) as count from fleet_auth_users
    where group_name is not null group by 1 order by 2 desc, 1 limit ${MAX_GROUPS}`
  const users = (await countsBy(connection, everyone)).get(null) ?? 0
  return { users, largest: await countsBy<string>(connection, byGroup) }
}

function countBanned(connection: Connection, groups: string[]): Promise<UserCounts['banned']> {
  const [label, ...values] = groupAmong(groups)
  const sql = `select ${label} as label, count(*) as count from fleet_auth_users u
    where u.active = false group by 1`
  return countsBy(connection, sql, values)
}

async function countsBy<Label = string | null>(
  connection: Connection,
  sql: string,
  values: unknown[] = []
): Promise<Map<Label, number>> {
  type Row = { label: Label; count: number | string }
  const rows = await connection.run((em) => em.execute<Row[]>(sql, values), WHOLE_FLEET)
  return new Map(rows.map(({ label, count }) => [label, Number(count)]))
}
