import { isoTime } from '../../core/clock.js'
import type { TokenFacts } from '../../core/tokens/token-facts.js'
import type { Dialect } from '../../entities/migrations/index.js'
import type { UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'

type Row = Pick<
  UserRow,
  'active' | 'generation' | 'previousGeneration' | 'previousUntil' | 'arrivedAt'
>

/** A user with more gets none listed, so that its load costs what any other does. */
const MAX_LISTED_BANS = 32
const IDS_AS_JSON: Record<Dialect, string> = {
  sqlite: 'json_group_array(jti)',
  postgres: "coalesce(json_agg(jti)::text, '[]')"
}

/** Plain SQL, as a whole fleet may ask at once. The order keeps PostgreSQL on the index. */
const select = (dialect: Dialect): string => `select u.name, u.active, u.generation,
    u.arrived_at as "arrivedAt", u.previous_generation as "previousGeneration",
    u.previous_until as "previousUntil",
    (select ${IDS_AS_JSON[dialect]} from (
      select jti from fleet_auth_blacklist where user_name = u.name and expires_at > ?
      order by expires_at limit ${MAX_LISTED_BANS + 1}
    ) b) as bans
  from fleet_auth_users u where u.name in (?)`

export async function loadTokenFacts(
  em: EntityManager,
  dialect: Dialect,
  names: string[]
): Promise<Map<string, TokenFacts>> {
  const now = Math.floor(Date.now() / 1000)
  const values = [isoTime(now * 1000), names]
  const rows = await em.execute<Array<Row & { name: string; bans: string }>>(
    select(dialect),
    values
  )
  return new Map(
    rows.map((row) => {
      const ids: string[] = JSON.parse(row.bans)
      if (ids.length > MAX_LISTED_BANS) return [row.name, tokenFactsOf(row)]
      const facts = tokenFactsOf(row, now)
      if (ids.length > 0) facts.bannedIds = new Set(ids)
      return [row.name, facts]
    })
  )
}

/** Without its banned tokens. */
export function tokenFactsOf(row: Row, listsBansAfter?: number): TokenFacts {
  const { active, previousGeneration: generation, previousUntil: until } = row
  const facts: TokenFacts = {
    generation: active ? row.generation : undefined,
    listsBansAfter,
    arrivedAt: row.arrivedAt,
    notedIn: 0,
    tokenDigest: undefined
  }
  if (active && generation && until) facts.previous = { generation, until: Date.parse(until) }
  return facts
}
