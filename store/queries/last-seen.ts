import { isoTime } from '../../core/clock.js'
import { blankLastSeen, type LastSeen } from '../../core/users/last-seen.js'
import type { EntityManager } from '../orm.js'
import { batchesOf } from '../rows.js'
import { loadUsers } from './users.js'

/** Each time, and the columns that go with it. They are replaced together, and only forward. */
const COLUMNS_BY_TIME = {
  seen_at: [],
  login_at: ['login_address', 'login_mark'],
  refused_at: ['refusal_reason', 'refusal_address'],
  ended_token_at: []
}

const COLUMNS = Object.entries(COLUMNS_BY_TIME).flat(2)
const FORWARD_ONLY = Object.entries(COLUMNS_BY_TIME).flatMap(([time, others]) => {
  const isNewer = `excluded.${time} > s.${time}`
  return [time, ...others].map(
    (name) => `${name} = case when ${isNewer} then excluded.${name} else s.${name} end`
  )
})

export async function storeLastSeen(em: EntityManager, batch: LastSeen[]): Promise<void> {
  // Many share a millisecond. The empty text sorts before every time.
  const times = new Map([[0, '']])
  const textOf = (time: number): string => {
    if (!times.has(time)) times.set(time, isoTime(time))
    return times.get(time) as string
  }
  // In one order on every replica, so that two of them cannot deadlock.
  const sorted = batch.toSorted((one, other) => (one.user < other.user ? -1 : 1))
  const rows = sorted.map((each) => [
    each.user,
    each.arrivedAt,
    textOf(each.seenAt),
    textOf(each.loginAt),
    each.loginAddress,
    each.loginMark,
    textOf(each.refusedAt),
    each.refusalReason,
    each.refusalAddress,
    textOf(each.endedTokenAt)
  ])
  const sql = `insert into fleet_auth_sightings as s (user_name, arrived_at, ${COLUMNS.join()})
    values ${rows.map(() => '(?)').join()}
    on conflict (user_name, arrived_at) do update set ${FORWARD_ONLY.join()}`
  await em.execute(sql, rows, 'run')
}

export async function storeSeenNow(em: EntityManager, names: string[]): Promise<void> {
  const users = await loadUsers(em, names)
  const seen = Array.from(users.values(), ({ name, arrivedAt }) => ({
    ...blankLastSeen(name, arrivedAt),
    seenAt: Date.now()
  }))
  for (const batch of batchesOf(seen)) await storeLastSeen(em, batch)
}
