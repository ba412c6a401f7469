import { isoTime } from '../../core/clock.js'
import type { CachedUser } from '../../core/tokens/cached-user.js'
import type { Dialect } from '../../entities/migrations/index.js'
import type { UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'

type Row = Pick<
  UserRow,
  'active' | 'tokenVersion' | 'previousTokenVersion' | 'previousUntil' | 'arrivedAt'
>

/** A user with more gets none listed, so that its load costs what any other does. */
const MAX_LISTED_BANS = 32
const IDS_AS_JSON: Record<Dialect, string> = {
  sqlite: 'json_group_array(jti)',
  postgres: "coalesce(json_agg(jti)::text, '[]')"
}

/** Plain SQL, as a whole fleet may ask at once. The order keeps PostgreSQL on the index. */
const select = (dialect: Dialect): string => `select u.name, u.active,
    u.generation as "tokenVersion",
    u.arrived_at as "arrivedAt", u.previous_generation as "previousTokenVersion",
    u.previous_until as "previousUntil",
    (select ${IDS_AS_JSON[dialect]} from (
      select jti from fleet_auth_blacklist where user_name = u.name and expires_at > ?
      order by expires_at limit ${MAX_LISTED_BANS + 1}
    ) b) as bans
  from fleet_auth_users u where u.name in (?)`

export async function loadCachedUsers(
  em: EntityManager,
  dialect: Dialect,
  names: string[]
): Promise<Map<string, CachedUser>> {
  const now = Math.floor(Date.now() / 1000)
  const values = [isoTime(now * 1000), names]
  const rows = await em.execute<Array<Row & { name: string; bans: string }>>(
    select(dialect),
    values
  )
  return new Map(
    rows.map((row) => {
      const ids: string[] = JSON.parse(row.bans)
      if (ids.length > MAX_LISTED_BANS) return [row.name, cachedUserOf(row)]
      const cached = cachedUserOf(row, now)
      if (ids.length > 0) cached.bannedIds = new Set(ids)
      return [row.name, cached]
    })
  )
}

/** Without its banned tokens. */
export function cachedUserOf(row: Row, listsBansAfter?: number): CachedUser {
  const { active, previousTokenVersion: tokenVersion, previousUntil: until } = row
  const cached: CachedUser = {
    tokenVersion: active ? row.tokenVersion : undefined,
    listsBansAfter,
    arrivedAt: row.arrivedAt,
    notedIn: 0,
    tokenDigest: undefined
  }
  if (active && tokenVersion && until) cached.previous = { tokenVersion, until: Date.parse(until) }
  return cached
}
