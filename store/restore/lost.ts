// Finds the trusts and keys that were made since the backup, and so go with the old database.
import { isoTime } from '../../core/clock.js'
import { ApiKeyEntity } from '../../entities/api-key.js'
import { JoinKeyEntity } from '../../entities/join-key.js'
import type { KeyRow } from '../../entities/key.js'
import { TrustEntity } from '../../entities/trust.js'
import type { Database } from '../database.js'
import { type Pair, pairsOf } from './tables.js'

/** Trusts by name, and keys by id. Keys that no longer work are no loss, nor are sessions. */
export type Lost = Record<'trusts' | 'apiKeys' | 'joinKeys', string[]>

export async function lostSinceBackup(old: Database, restored: Database): Promise<Lost> {
  const now = isoTime(Date.now())
  const works = ({ revoked, expiresAt }: KeyRow): boolean => !revoked && (expiresAt ?? now) >= now
  return {
    trusts: await onlyInOld(pairsOf(old, restored, TrustEntity, 'name'), () => true),
    apiKeys: await onlyInOld(
      pairsOf(old, restored, ApiKeyEntity, 'id'),
      (key) => works(key) && !key.sessionOf
    ),
    joinKeys: await onlyInOld(pairsOf(old, restored, JoinKeyEntity, 'id'), works)
  }
}

async function onlyInOld<Row>(
  pages: AsyncIterable<Array<Pair<Row>>>,
  matters: (row: Row) => boolean
): Promise<string[]> {
  const keys: string[] = []
  for await (const pairs of pages) {
    for (const { key, old, restored } of pairs) if (old && !restored && matters(old)) keys.push(key)
  }
  return keys
}
