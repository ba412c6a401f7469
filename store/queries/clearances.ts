import type { Clearance } from '../../core/clearance.js'
import type { UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { obsoleteExpiry } from './banned-tokens.js'

type Row = Pick<
  UserRow,
  'active' | 'generation' | 'previousGeneration' | 'previousUntil' | 'arrivedAt'
>

/** A row for each banned token, or one with none. Plain SQL, as a whole fleet may ask at once. */
const SELECT = `select u.name, u.active, u.generation, u.arrived_at as "arrivedAt",
    u.previous_generation as "previousGeneration", u.previous_until as "previousUntil", b.jti
  from fleet_auth_users u
  left join fleet_auth_blacklist b on b.user_name = u.name and b.expires_at > ?
  where u.name in (?)`

export async function loadClearances(
  em: EntityManager,
  names: string[]
): Promise<Map<string, Clearance>> {
  const values = [obsoleteExpiry(), names]
  const rows = await em.execute<Array<Row & { name: string; jti: string | null }>>(SELECT, values)
  const clearances = new Map<string, Clearance>()
  for (const row of rows) {
    const clearance = clearances.get(row.name) ?? clearanceOf(row)
    if (row.jti !== null) (clearance.bannedIds ??= new Set()).add(row.jti)
    clearances.set(row.name, clearance)
  }
  return clearances
}

/** Without its banned tokens. */
export function clearanceOf(row: Row): Clearance {
  const { active, previousGeneration: generation, previousUntil: until } = row
  const clearance: Clearance = {
    generation: active ? row.generation : undefined,
    arrivedAt: row.arrivedAt,
    notedIn: 0
  }
  if (active && generation && until) clearance.previous = { generation, until: Date.parse(until) }
  return clearance
}
