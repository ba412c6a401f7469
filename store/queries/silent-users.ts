// The join keys and trusts that have `delete_after`, and which of their users are silent.
import type { EntityManager } from '../orm.js'
import { BATCH } from '../rows.js'

export interface DeleteRule {
  /** The `joined_with` of its users. */
  id: string
  seconds: number
}

const RULES = `(select id, delete_after as seconds from fleet_auth_join_keys where delete_after > 0
  union all select 'trust:' || name, delete_after from fleet_auth_trusts
  where delete_after > 0) as r`

/** A banned user cannot be seen, so its silence begins when the ban is lifted. */
const IS_SILENT = `u.active and u.arrived_at < ?
  and not exists (select 1 from fleet_auth_sightings s
    where s.user_name = u.name and s.arrived_at = u.arrived_at and s.seen_at >= ?)
  and not exists (select 1 from fleet_auth_changes c
    where c.user_name = u.name and c.action = 'user.unban' and c.at >= ?)`

export async function hasRules(em: EntityManager): Promise<boolean> {
  return (await em.execute(`select 1 from ${RULES} limit 1`)).length > 0
}

export function rulesAfter(em: EntityManager, after: string): Promise<DeleteRule[]> {
  return em.execute(`select * from ${RULES} where id > ? order by id limit ${BATCH}`, [after])
}

/** Looks at one window of a rule's users, so that it is quick however few of them are silent. */
export async function silentInWindow(
  em: EntityManager,
  { id }: DeleteRule,
  cutoff: string,
  after: string
): Promise<{ names: string[]; next: string | undefined }> {
  const rows = await em.execute<Array<{ name: string; silent: unknown }>>(
    `select name, (${IS_SILENT}) as silent from fleet_auth_users u
      where joined_with = ? and name > ? order by name limit ${BATCH}`,
    [cutoff, cutoff, cutoff, id, after]
  )
  const names = rows.filter(({ silent }) => silent).map(({ name }) => name)
  return { names, next: rows[BATCH - 1]?.name }
}

/** Gives none if the rule has been changed or deleted. */
export async function stillSilent(
  em: EntityManager,
  { id, seconds }: DeleteRule,
  cutoff: string,
  names: string[]
): Promise<string[]> {
  const rows = await em.execute<Array<{ name: string }>>(
    `select name from fleet_auth_users u where name in (?) and joined_with = ? and ${IS_SILENT}
      and exists (select 1 from ${RULES} where id = ? and seconds = ?)`,
    [names, id, cutoff, cutoff, cutoff, id, seconds]
  )
  return rows.map(({ name }) => name)
}
