// Join keys and API keys.
import type { EntitySchema } from '@mikro-orm/core'
import { isoTime } from '../../core/clock.js'
import { ApiKeyEntity, type ApiKeyRow } from '../../entities/api-key.js'
import { JoinKeyEntity, type JoinKeyRow } from '../../entities/join-key.js'
import type { KeyRow } from '../../entities/key.js'
import type { UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { batchesOf, loadRows } from '../rows.js'
import { loadUsers } from './users.js'

/** Whether the join key `k` can still let a machine in. Its one value is the time now. */
export const IS_USABLE_JOIN_KEY = `not k.revoked and k.used < k.uses and k.expires_at > ?
  and (k.user_name is null or exists (select 1 from fleet_auth_users u
    where u.name = k.user_name and u.arrived_at = k.user_arrived_at))`

/** Newest first, since a key's id begins with its time. */
function listKeys<Row extends KeyRow>(
  em: EntityManager,
  entity: EntitySchema<Row>,
  before: string | undefined,
  limit: number,
  only: Partial<Row> = {}
): Promise<Row[]> {
  const where = before === undefined ? only : { ...only, id: { $lt: before } }
  return em
    .qb<KeyRow>(entity.name as string)
    .where(where)
    .orderBy({ id: 'desc' })
    .limit(limit)
    .execute<Row[]>()
}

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

export async function listJoinKeys(
  em: EntityManager,
  before: string | undefined,
  limit: number
): Promise<JoinKeyRow[]> {
  return withCurrentState(em, await listKeys(em, JoinKeyEntity, before, limit))
}

/** How many keys can still let a machine into a group. */
export async function countLiveKeys(em: EntityManager, group: string): Promise<number> {
  const sql = `select count(*) as count from fleet_auth_join_keys k
    where group_name = ? and ${IS_USABLE_JOIN_KEY}`
  return Number((await em.execute<{ count: number }>(sql, [group, isoTime()], 'get')).count)
}

export function loadApiKeys(em: EntityManager, ids: string[]): Promise<Map<string, ApiKeyRow>> {
  return loadRows(em, ApiKeyEntity, ids)
}

/** Leaves out the console's sessions. */
export function listApiKeys(
  em: EntityManager,
  before: string | undefined,
  limit: number
): Promise<ApiKeyRow[]> {
  return listKeys(em, ApiKeyEntity, before, limit, { sessionOf: null })
}

/**
 * Revokes an API key's sessions and join keys in their own rows, where an older replica sees it.
 * Resolves to the ids of those join keys.
 */
export async function revokeAllMadeWith(em: EntityManager, id: string): Promise<string[]> {
  await em.nativeUpdate(ApiKeyEntity, { sessionOf: id, revoked: false }, { revoked: true })
  const itsKeys = 'where made_with = ? and not revoked'
  const find = `select id from fleet_auth_join_keys ${itsKeys}`
  const rows = await em.execute<Array<{ id: string }>>(find, [id])
  await em.execute(`update fleet_auth_join_keys set revoked = true ${itsKeys}`, [id], 'run')
  return rows.map((row) => row.id)
}

export async function storeLastUse(em: EntityManager, ids: string[]): Promise<void> {
  for (const batch of batchesOf(ids)) {
    await em.nativeUpdate(ApiKeyEntity, { id: { $in: batch } }, { lastUsedAt: isoTime() })
  }
}
