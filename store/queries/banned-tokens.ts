import { isoTime } from '../../core/clock.js'
import { BannedTokenEntity, type BannedTokenRow } from '../../entities/banned-token.js'
import type { EntityManager } from '../orm.js'
import { loadRows } from '../rows.js'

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
