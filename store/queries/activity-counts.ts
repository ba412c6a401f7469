// Counts users by group and by when they were last seen, for GET /fleet and the gauges alike.
import { isoTime } from '../../core/clock.js'
import {
  addTo,
  type ActivityCounts,
  COUNT_NAMES,
  type Counts,
  type Members,
  noMembers,
  OTHER_GROUPS
} from '../../core/users/counts.js'
import type { Filter } from '../../core/users/filters.js'
import type { Connection } from '../connection.js'
import {
  bucketStarts,
  type Clause,
  IS_REFUSED,
  isCloned,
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
    cloned: isCloned(),
    inHour: ['s.seen_at >= ?', hour],
    inDay: ['s.seen_at >= ?', day],
    inWeek: ['s.seen_at >= ?', week],
    ever: ["s.seen_at > ''"]
  }
}

/** A user's group, with all but these as one. A row for each of many groups would be slow. */
export function groupAmong(groups: string[]): Clause {
  const sql = `case when u.group_name is null or u.group_name in (?) then u.group_name
    else '${OTHER_GROUPS}' end`
  return [sql, [OTHER_GROUPS, ...groups]]
}

/** Counts everyone, and these groups each by itself. */
export async function countActivity(
  connection: Connection,
  groups: string[]
): Promise<ActivityCounts> {
  const byGroup = await count(connection, {}, groups)
  const everyone = noMembers()
  for (const { active, banned } of byGroup.values()) {
    addTo(everyone.active, active)
    addTo(everyone.banned, banned)
  }
  return { everyone, groups, byGroup }
}

export async function countGroup(connection: Connection, group: string): Promise<Members> {
  return (await count(connection, { group }, [group])).get(group) ?? noMembers()
}

async function count(
  connection: Connection,
  filter: Filter,
  groups: string[]
): Promise<ActivityCounts['byGroup']> {
  const conditions = conditionsNow()
  const columns = COUNT_NAMES.map(
    (name) => `count(*) filter (where ${conditions[name][0]}) as "${name}"`
  )
  const times = COUNT_NAMES.flatMap((name) => conditions[name].slice(1))
  const [label, ...labels] = groupAmong(groups)
  const byGroup: ActivityCounts['byGroup'] = new Map()
  for await (const window of windows(connection, filter, '')) {
    const [source, ...values] = selection(filter, window, connection.dialect)
    const sql = `select ${label} as label, u.active, ${columns.join()} ${source} group by 1, 2`
    const rows = await connection.run((em) =>
      em.execute<Row[]>(sql, [...labels, ...times, ...values])
    )
    for (const row of rows) {
      const members = byGroup.get(row.label) ?? noMembers()
      addTo(row.active ? members.active : members.banned, row)
      byGroup.set(row.label, members)
    }
  }
  return byGroup
}
