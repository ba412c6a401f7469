import { CLOCK_ERROR_MS, isoTime } from '../../core/clock.js'
import { ApiKeyEntity, type ApiKeyRow } from '../../entities/api-key.js'
import type { Database } from '../database.js'
import type { EntityManager } from '../orm.js'
import { batchesOf, loadRows } from '../rows.js'

export function loadApiKeys(em: EntityManager, ids: string[]): Promise<Map<string, ApiKeyRow>> {
  return loadRows(em, ApiKeyEntity, ids)
}

/** Newest first, and without the console's sessions. */
export function listApiKeys(
  em: EntityManager,
  before: string | undefined,
  limit: number
): Promise<ApiKeyRow[]> {
  const where = { sessionOf: null, ...(before !== undefined && { id: { $lt: before } }) }
  return em
    .qb(ApiKeyEntity)
    .where(where)
    .orderBy({ id: 'desc' })
    .limit(limit)
    .execute<ApiKeyRow[]>()
}

/**
 * Its sessions, and a provisioner's join keys. In their own rows, which an older replica reads.
 * Resolves to the ids of the join keys that it revoked.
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

/** Deletes the sessions that are over. Yields how many each step deleted. */
export async function* purgeSessions(
  { list, write }: Database,
  batch: number
): AsyncGenerator<number> {
  const find = `select id from fleet_auth_api_keys
    where session_of is not null and expires_at < ? limit ${batch}`
  const cutoff = isoTime(Date.now() - CLOCK_ERROR_MS)
  while (true) {
    const rows = await list.run((em) => em.execute<Array<{ id: string }>>(find, [cutoff]))
    if (rows.length === 0) return
    const ids = rows.map(({ id }) => id)
    yield await write.run((em) => em.nativeDelete(ApiKeyEntity, { id: { $in: ids } }))
  }
}
