import { CLOCK_ERROR_MS, isoTime } from '../../core/clock.js'
import { BannedTokenEntity, type BannedTokenRow } from '../../entities/banned-token.js'
import type { Database } from '../database.js'
import type { EntityManager } from '../orm.js'
import { loadRows } from '../rows.js'

/** An entry outlives its token, because a clock that says "expired" may be ahead. */
function obsoleteExpiry(): string {
  return isoTime(Date.now() - CLOCK_ERROR_MS)
}

export function loadBans(em: EntityManager, ids: string[]): Promise<Map<string, BannedTokenRow>> {
  return loadRows(em, BannedTokenEntity, ids)
}

export function listBans(
  em: EntityManager,
  after: string,
  limit: number
): Promise<BannedTokenRow[]> {
  return em
    .qb(BannedTokenEntity)
    .where({ jti: { $gt: after }, expiresAt: { $gt: isoTime() } })
    .orderBy({ jti: 'asc' })
    .limit(limit)
    .execute<BannedTokenRow[]>()
}

/** Yields how many rows each step deleted. */
export async function* purgeBans({ list, write }: Database, batch: number): AsyncGenerator<number> {
  const expiresAt = { $lte: obsoleteExpiry() }
  for (let after: string | undefined = ''; after !== undefined;) {
    const where = { jti: { $gt: after }, expiresAt }
    const rows: BannedTokenRow[] = await list.run((em) =>
      em
        .qb(BannedTokenEntity)
        .select('jti')
        .where(where)
        .orderBy({ jti: 'asc' })
        .limit(batch)
        .execute<BannedTokenRow[]>()
    )
    const ids = rows.map((row) => row.jti)
    if (ids.length === 0) return
    yield await write.run((em) => em.nativeDelete(BannedTokenEntity, { jti: { $in: ids } }))
    after = ids.at(-1)
  }
}
