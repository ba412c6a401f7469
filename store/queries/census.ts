// Counts the users of each group, for GET /fleet and the gauges alike.
import { isoTime } from '../../core/clock.js'
import { type Census, COUNT_NAMES, type Counts, noCounts, addTo } from '../../core/users/census.js'
import type { Lane } from '../lane.js'
import {
  bucketStarts,
  type Clause,
  IS_REFUSED,
  isUnseenSince,
  selection,
  USES_ENDED_TOKEN,
  windows
} from './filters.js'

const SILENT_AFTER_MS = 24 * 3600_000

type Row = Counts & { label: string | null; active: unknown }

function conditionsNow(): Record<keyof Counts, Clause> {
  const [hour, day, week] = bucketStarts()
  return {
    users: ['true'],
    refused: [IS_REFUSED],
    unseenForDay: isUnseenSince(isoTime(Date.now() - SILENT_AFTER_MS)),
    endedTokenInUse: [USES_ENDED_TOKEN],
    inHour: ['s.seen_at >= ?', hour],
    inDay: ['s.seen_at >= ?', day],
    inWeek: ['s.seen_at >= ?', week],
    ever: ["s.seen_at > ''"]
  }
}

export async function takeCensus(lane: Lane): Promise<Census> {
  const conditions = conditionsNow()
  const columns = COUNT_NAMES.map(
    (name) => `count(*) filter (where ${conditions[name][0]}) as "${name}"`
  )
  const times = COUNT_NAMES.flatMap((name) => conditions[name].slice(1))
  const census: Census = new Map()
  for await (const window of windows(lane, {}, '')) {
    const [source, ...values] = selection({}, window, lane.dialect)
    // An expression, or SQLite might walk the whole index of groups for each window.
    const sql = `select u.group_name || '' as label, u.active, ${columns.join()} ${source}
      group by 1, 2`
    for (const row of await lane.run((em) => em.execute<Row[]>(sql, [...times, ...values]))) {
      const group = census.get(row.label) ?? { active: noCounts(), banned: noCounts() }
      addTo(row.active ? group.active : group.banned, row)
      census.set(row.label, group)
    }
  }
  return census
}
