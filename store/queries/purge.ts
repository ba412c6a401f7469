// Which rows are no longer needed. They go in small steps, so that a ban never waits long for one.
import { CLOCK_ERROR_MS, isoTime } from '../../core/clock.js'
import { ChangeEntity, type ChangeRow } from '../../entities/change.js'
import type { Database } from '../database.js'
import { BATCH } from '../rows.js'
import type { Clause } from './filters.js'
import { IS_USABLE_JOIN_KEY } from './keys.js'
import { REJOINED_USERS } from './rejoins.js'

/** One step through a table. The first begins after the empty text, and the last has no `next`. */
export type PurgeStep = (after: string) => Promise<{ deleted: number; next?: string | undefined }>

/** The steps of one purge, in order, under the names by which the log counts their rows. */
export function purgeSteps(database: Database, retentionMs: number): Record<string, PurgeStep> {
  // A row outlives its expiry, because a clock that says "expired" may be ahead.
  const longAgo = Date.now() - CLOCK_ERROR_MS

  /** Reads a batch of the table in the order of `key`, and deletes its obsolete rows. */
  function sweep(table: string, key: string, clause: Clause, writer = database.write): PurgeStep {
    const [isObsolete, ...values] = clause
    const find = `select ${key} as id, (${isObsolete}) as obsolete from ${table}
      where ${key} > ? order by ${key} limit ${BATCH}`
    const remove = `delete from ${table} where ${key} in (?) and (${isObsolete})`
    return async (after) => {
      const rows = await database.list.run((em) =>
        em.execute<Array<{ id: string; obsolete: unknown }>>(find, [...values, after])
      )
      const ids = rows.filter(({ obsolete }) => obsolete).map(({ id }) => id)
      const next = rows[BATCH - 1]?.id
      if (ids.length === 0) return { deleted: 0, next }
      const { affectedRows } = await writer.run((em) =>
        em.execute<{ affectedRows: number }>(remove, [ids, ...values], 'run')
      )
      return { deleted: affectedRows, next }
    }
  }

  const isForgottenKey = `not (${IS_USABLE_JOIN_KEY})
    and not exists (select 1 from fleet_auth_changes where join_key = k.id)
    and not exists (select 1 from fleet_auth_users where joined_with = k.id)
    and not exists (select 1 from ${REJOINED_USERS} where r.join_key = k.id)`
  const isOrphan = `not exists (select 1 from fleet_auth_users u
    where u.name = s.user_name and u.arrived_at = s.arrived_at)`
  const isEndedSession = 'session_of is not null and expires_at < ?'
  return {
    bannedTokens: sweep('fleet_auth_blacklist', 'jti', ['expires_at <= ?', isoTime(longAgo)]),
    auditRows: trimChanges(database, isoTime(longAgo - retentionMs)),
    joinKeys: sweep('fleet_auth_join_keys as k', 'id', [isForgottenKey, isoTime()]),
    sightings: sweep('fleet_auth_sightings as s', 'user_name', [isOrphan], database.lastSeen),
    sessions: sweep('fleet_auth_api_keys', 'id', [isEndedSession, isoTime(longAgo)])
  }
}

/** From the old end only, and never the newest row: replicas rely on the rest having no holes. */
function trimChanges({ list, write }: Database, cutoff: string): PurgeStep {
  return async () => {
    const rows = await list.run((em) =>
      em
        .qb(ChangeEntity)
        .select(['revision', 'at'])
        .orderBy({ revision: 'asc' })
        .limit(BATCH)
        .execute<ChangeRow[]>()
    )
    const firstKept = rows.find((row) => row.at >= cutoff) ?? rows.at(-1)
    if (firstKept === undefined || firstKept === rows[0]) return { deleted: 0 }
    const older = { revision: { $lt: firstKept.revision } }
    return { deleted: await write.run((em) => em.nativeDelete(ChangeEntity, older)), next: '' }
  }
}
