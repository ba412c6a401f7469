// The keys that let a user in before its last one. Triggers record them, other than on import.
import type { UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { batchesOf } from '../rows.js'

export interface UserWithKeys extends UserRow {
  /** The ids of the keys that let it in before `joinedWith`. */
  earlierKeys?: string[]
}

/** The users `u` that have rejoined, once for each of their keys `r`. */
export const REJOINED_USERS = `fleet_auth_rejoins r
  join fleet_auth_users u on u.name = r.user_name and u.arrived_at = r.arrived_at`

export async function withEarlierKeys(
  em: EntityManager,
  users: UserRow[]
): Promise<UserWithKeys[]> {
  if (users.length === 0) return []
  const byName = new Map<string, UserWithKeys>(users.map((user) => [user.name, { ...user }]))
  const sql = `select u.name, r.join_key as id from ${REJOINED_USERS}
    where r.user_name in (?) and r.join_key <> u.joined_with order by r.join_key`
  const rows = await em.execute<Array<{ name: string; id: string }>>(sql, [[...byName.keys()]])
  for (const { name, id } of rows) {
    const user = byName.get(name) as UserWithKeys
    user.earlierKeys ??= []
    user.earlierKeys.push(id)
  }
  return [...byName.values()]
}

/** Those of a user that was not stored count for nobody, as its time of arrival is another. */
export async function insertEarlierKeys(em: EntityManager, users: UserWithKeys[]): Promise<void> {
  const rows = users.flatMap(({ name, arrivedAt, earlierKeys = [] }) =>
    earlierKeys.map((id) => [id, name, arrivedAt])
  )
  for (const batch of batchesOf(rows)) {
    const sql = `insert into fleet_auth_rejoins (join_key, user_name, arrived_at)
      values ${batch.map(() => '(?)').join()} on conflict do nothing`
    await em.execute(sql, batch, 'run')
  }
}
