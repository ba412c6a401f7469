import { isoTime } from '../../core/clock.js'
import { casIn, instanceIn, versionIn } from '../../core/users/agent-headers.js'
import { type AgentLogins, blankLastSeen, type LastSeen } from '../../core/users/last-seen.js'
import type { EntityManager } from '../orm.js'
import { batchesOf, selectFromJson } from '../rows.js'
import { CLONED_FOR_MS, noticingClones } from './clones.js'
import { loadUsers } from './users.js'

/** Each time, and the columns that go with it. They are replaced together, and only forward. */
const COLUMNS_BY_TIME = {
  seen_at: [],
  login_at: ['login_address', 'login_mark'],
  refused_at: ['refusal_reason', 'refusal_address'],
  ended_token_at: [],
  agent_at: ['agent_version', 'agent_cas']
}

const COLUMNS = [
  'user_name',
  'arrived_at',
  ...Object.entries(COLUMNS_BY_TIME).flat(2),
  'agent_known_at',
  'instance',
  'instance_since',
  'instance_at'
]
const FORWARD_ONLY = Object.entries(COLUMNS_BY_TIME).flatMap(([time, others]) => {
  const isNewer = `excluded.${time} > s.${time}`
  return [time, ...others].map(
    (name) => `${name} = case when ${isNewer} then excluded.${name} else s.${name} end`
  )
})

/**
 * What an agent said counts while this equals `login_at`. A replica of 005-operators moves only
 * that one, so a login there makes it unknown until the next token is issued here.
 */
const KNOWN_AT = `agent_known_at = case
  when excluded.agent_at < s.login_at and s.agent_known_at <> s.login_at then s.agent_known_at
  when excluded.login_at > s.login_at then excluded.login_at else s.login_at end`

const NO_AGENT_LOGINS: AgentLogins = { userAgent: '', fleetAgent: '', firstAt: 0, lastAt: 0 }

export async function storeLastSeen(em: EntityManager, batch: LastSeen[]): Promise<void> {
  // Many share a millisecond. The empty text sorts before every time.
  const times = new Map([[0, '']])
  const textOf = (time: number): string => {
    let text = times.get(time)
    if (text === undefined) times.set(time, (text = isoTime(time)))
    return text
  }
  const rowOf = (each: LastSeen, logins = NO_AGENT_LOGINS): unknown[] => {
    const instance = instanceIn(logins.fleetAgent)
    return [
      each.user,
      each.arrivedAt,
      textOf(each.seenAt),
      textOf(each.loginAt),
      each.loginAddress,
      each.loginMark,
      textOf(each.refusedAt),
      each.refusalReason,
      each.refusalAddress,
      textOf(each.endedTokenAt),
      textOf(logins.lastAt),
      versionIn(logins.userAgent),
      casIn(logins.fleetAgent),
      textOf(each.loginAt),
      instance,
      textOf(instance ? logins.firstAt : 0),
      textOf(instance ? logins.lastAt : 0)
    ]
  }
  const cells = COLUMNS.map((_, index) => `value ->> ${index}`)
  const sql = `insert into fleet_auth_sightings as s (${COLUMNS.join()})
    ${selectFromJson(em, cells)}
    on conflict (user_name, arrived_at) do update
    set ${FORWARD_ONLY.join()}, ${KNOWN_AT}, ${noticingClones(isoTime(Date.now() - CLONED_FOR_MS))}`
  // In one order on every replica, so that two of them cannot deadlock.
  let left = batch.toSorted((one, other) => (one.user < other.user ? -1 : 1))
  // A statement may change a row only once, so a user with several instances takes several.
  for (let turn = 0; left.length > 0; turn++) {
    const rows = left.map((each) => rowOf(each, each.agentLogins?.[turn]))
    await em.execute(sql, [JSON.stringify(rows)], 'run')
    left = left.filter((each) => each.agentLogins?.[turn + 1])
  }
}

export async function storeSeenNow(em: EntityManager, names: string[]): Promise<void> {
  const users = await loadUsers(em, names)
  const seen = Array.from(users.values(), ({ name, arrivedAt }) => ({
    ...blankLastSeen(name, arrivedAt),
    seenAt: Date.now()
  }))
  for (const batch of batchesOf(seen)) await storeLastSeen(em, batch)
}
