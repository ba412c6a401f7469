import { isoTime } from '../../core/clock.js'
import { JoinKeyEntity, type JoinKeyRow } from '../../entities/join-key.js'
import type { UserRow } from '../../entities/user.js'
import type { Database } from '../database.js'
import type { EntityManager } from '../orm.js'
import { loadRows } from '../rows.js'
import { REJOINED_USERS } from './rejoins.js'
import { loadUsers } from './users.js'

/** A key for one user ends with that user, also where an older replica deleted it. */
export function isRevoked(key: JoinKeyRow, user: UserRow | undefined): boolean {
  return key.revoked || (Boolean(key.userName) && user?.arrivedAt !== key.userArrivedAt)
}

/** Sets `revoked` by `isRevoked`. */
async function withCurrentState(em: EntityManager, keys: JoinKeyRow[]): Promise<JoinKeyRow[]> {
  const users = await loadUsers(
    em,
    keys.flatMap(({ userName }) => userName ?? [])
  )
  return keys.map((key) => ({ ...key, revoked: isRevoked(key, users.get(key.userName ?? '')) }))
}

export async function loadJoinKeys(
  em: EntityManager,
  ids: string[]
): Promise<Map<string, JoinKeyRow>> {
  const rows = await loadRows(em, JoinKeyEntity, ids)
  return new Map((await withCurrentState(em, [...rows.values()])).map((key) => [key.id, key]))
}

/** Newest first. */
export async function listJoinKeys(
  em: EntityManager,
  before: string | undefined,
  limit: number
): Promise<JoinKeyRow[]> {
  const where = before === undefined ? {} : { id: { $lt: before } }
  const query = em.qb(JoinKeyEntity).where(where).orderBy({ id: 'desc' }).limit(limit)
  return withCurrentState(em, await query.execute<JoinKeyRow[]>())
}

/** How many keys can still let a machine into a group. */
export async function countLiveKeys(em: EntityManager, group: string): Promise<number> {
  const sql = `select count(*) as count from fleet_auth_join_keys k
    where group_name = ? and not revoked and used < uses and expires_at > ?
      and (user_name is null or exists (select 1 from fleet_auth_users u
        where u.name = k.user_name and u.arrived_at = k.user_arrived_at))`
  return Number((await em.execute<{ count: number }>(sql, [group, isoTime()], 'get')).count)
}

/** Deletes the dead keys with no audit row and no user left. Yields how many each step deleted. */
export async function* purgeJoinKeys(
  { list, write }: Database,
  batch: number
): AsyncGenerator<number> {
  const isUnnamed = `not exists (select 1 from fleet_auth_changes where join_key = k.id)
    and not exists (select 1 from fleet_auth_users where joined_with = k.id)
    and not exists (select 1 from ${REJOINED_USERS} where r.join_key = k.id)`
  const remove = `delete from fleet_auth_join_keys as k where id in (?) and ${isUnnamed}`
  const now = isoTime()
  const isDead = (key: JoinKeyRow): boolean =>
    key.revoked || key.used >= key.uses || key.expiresAt <= now

  let before: string | undefined
  do {
    const keys = await list.run((em) => listJoinKeys(em, before, batch))
    const dead = keys.filter(isDead).map(({ id }) => id)
    if (dead.length > 0) {
      yield (await write.run((em) => em.execute<{ affectedRows: number }>(remove, [dead], 'run')))
        .affectedRows
    }
    before = keys[batch - 1]?.id
  } while (before !== undefined)
}
