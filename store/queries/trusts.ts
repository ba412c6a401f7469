import { TrustEntity, type TrustRow } from '../../entities/trust.js'
import type { EntityManager } from '../orm.js'
import { loadRows } from '../rows.js'

export function loadTrusts(em: EntityManager, names: string[]): Promise<Map<string, TrustRow>> {
  return loadRows(em, TrustEntity, names)
}

export function listTrusts(em: EntityManager, after: string, limit: number): Promise<TrustRow[]> {
  return em
    .qb(TrustEntity)
    .where({ name: { $gt: after } })
    .orderBy({ name: 'asc' })
    .limit(limit)
    .execute<TrustRow[]>()
}

/** The names of the trusts that let workloads into a group. */
export async function findTrustsOfGroup(em: EntityManager, groupName: string): Promise<string[]> {
  const query = em.qb(TrustEntity).select('name').where({ groupName }).orderBy({ name: 'asc' })
  return (await query.execute<TrustRow[]>()).map(({ name }) => name)
}

/** How many users have each of these as `joinedWith`. One that has none is left out. */
export async function countJoinedWith(
  em: EntityManager,
  ids: string[]
): Promise<Map<string, number>> {
  if (ids.length === 0) return new Map()
  const sql = `select joined_with as id, count(*) as count from fleet_auth_users
    where joined_with in (?) group by joined_with`
  const rows = await em.execute<Array<{ id: string; count: number }>>(sql, [ids])
  return new Map(rows.map(({ id, count }) => [id, Number(count)]))
}
