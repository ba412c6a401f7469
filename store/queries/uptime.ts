// Uptime is the count of minutes in which some server could see users and store that it had. A
// user's silence is measured in it, so neither an outage nor a jump of a clock adds to a silence.
//
// Each row covers ten such minutes. It has the earliest time that any server's clock showed in
// them. So whoever was seen then has a last-seen time that is no earlier, whichever clock wrote it.
import type { EntityManager } from '../orm.js'

export const PERIOD_MINUTES = 10
/** A token check may take ten minutes to be stored, and a checker's a little longer. */
const MARGIN_SECONDS = 15 * 60

/** The lifetimes are in seconds. */
export interface Heartbeat {
  /** The uptime that this process has counted to. Another may have counted further. */
  minute: number
  /** Its clock's earliest time since its last heartbeat, or '' if it failed to store a user. */
  since: string
  tokenTtl: number
  outageGrace: number
}

const UPTIME = `coalesce((select minute from fleet_auth_uptime order by period desc limit 1), 0)`
/** Its values are a duration, twice. */
const IS_RECENT = `(${UPTIME} - minute) * 60 <
  case when token_ttl > ? then token_ttl else ? end + outage_grace + ${MARGIN_SECONDS}`

export async function readUptime(em: EntityManager): Promise<number> {
  return Number((await em.execute<{ now: number }>(`select ${UPTIME} as now`, [], 'get')).now)
}

export async function storeHeartbeat(em: EntityManager, beat: Heartbeat): Promise<void> {
  const { minute, since, tokenTtl, outageGrace } = beat
  const keep = (name: string, sign: string): string => `${name} =
    case when excluded.${name} ${sign} u.${name} then excluded.${name} else u.${name} end`
  const highest = ['minute', 'token_ttl', 'outage_grace'].map((name) => keep(name, '>'))
  const sql = `insert into fleet_auth_uptime as u (period, minute, since, token_ttl, outage_grace)
    values (?, ?, ?, ?, ?) on conflict (period) do update
    set ${keep('since', '<')}, ${highest.join()}`
  const period = Math.floor(minute / PERIOD_MINUTES)
  await em.execute(sql, [period, minute, since, tokenTtl, Math.ceil(outageGrace)], 'run')
}

/** Whoever was last seen before this time has been silent that long. It is '' if none can be. */
export async function cutoffFor(em: EntityManager, seconds: number): Promise<string> {
  // While the oldest row is recent, the record does not go back far enough.
  const sql = `select min(case when period = (select min(period) from fleet_auth_uptime)
    then '' else since end) as cutoff from fleet_auth_uptime where ${IS_RECENT}`
  return (await em.execute<{ cutoff: string | null }>(sql, [seconds, seconds], 'get')).cutoff ?? ''
}

/** Keeps what `cutoffFor` needs for durations up to this one. */
export async function trimUptime(em: EntityManager, seconds: number): Promise<void> {
  const sql = `delete from fleet_auth_uptime
    where period < (select min(period) - 1 from fleet_auth_uptime where ${IS_RECENT})`
  await em.execute(sql, [seconds, seconds], 'run')
}

/** Every user then has its whole duration again. */
export async function forgetUptime(em: EntityManager): Promise<void> {
  await em.execute('delete from fleet_auth_uptime', [], 'run')
}
