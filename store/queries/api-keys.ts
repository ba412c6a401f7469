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

/** Its sessions, and a provisioner's join keys. In their own rows, which an older replica reads. */
export async function revokeAllMadeWith(em: EntityManager, id: string): Promise<void> {
  await em.nativeUpdate(ApiKeyEntity, { sessionOf: id, revoked: false }, { revoked: true })
  const sql = 'update fleet_auth_join_keys set revoked = true where made_with = ? and not revoked'
  await em.execute(sql, [id], 'run')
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
