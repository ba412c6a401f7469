// The counts of GET /fleet.
import type { FleetSummary } from '../../core/types.js'
import type { Lane } from '../lane.js'
import { bucketStarts, IS_REFUSED, selection, windows } from './filters.js'

const MAX_GROUPS = 100

/** Each span counts the users seen within it, so a longer one includes the shorter. */
const COUNTS = {
  users: 'true',
  banned: 'not u.active',
  refused: IS_REFUSED,
  inHour: 's.seen_at >= ?',
  inDay: 's.seen_at >= ?',
  inWeek: 's.seen_at >= ?',
  ever: "s.seen_at > ''"
}

type Counts = Record<keyof typeof COUNTS, number>
type Row = Counts & { label: string | null }

const COUNT_NAMES = Object.keys(COUNTS) as Array<keyof Counts>
const COLUMNS = COUNT_NAMES.map((name) => `count(*) filter (where ${COUNTS[name]}) as "${name}"`)

function sum(one: Counts | undefined, other: Counts | undefined): Counts {
  const sums = COUNT_NAMES.map((name) => [
    name,
    Number(one?.[name] ?? 0) + Number(other?.[name] ?? 0)
  ])
  return Object.fromEntries(sums) as Counts
}

export async function summarise(lane: Lane): Promise<FleetSummary> {
  const spans = bucketStarts()
  const byGroup = new Map<string, Counts>()
  let all = sum(undefined, undefined)
  for await (const window of windows(lane, {}, '')) {
    const [source, ...values] = selection({}, window, lane.dialect)
    // An expression, or SQLite might walk the whole index of groups for each window.
    const sql = `select u.group_name || '' as label, ${COLUMNS.join()} ${source} group by 1`
    for (const row of await lane.run((em) => em.execute<Row[]>(sql, [...spans, ...values]))) {
      all = sum(all, row)
      if (row.label !== null) byGroup.set(row.label, sum(byGroup.get(row.label), row))
    }
  }

  const { users, banned, refused, inHour, inDay, inWeek, ever } = all
  const seen = {
    hour: inHour,
    day: inDay - inHour,
    week: inWeek - inDay,
    earlier: ever - inWeek,
    never: users - ever
  }
  return { users, banned, refused, seen, groups: largest(byGroup) }
}

function largest(byGroup: Map<string, Counts>): FleetSummary['groups'] {
  return [...byGroup]
    .map(([group, { users, banned, inDay }]) => ({ group, users, banned, seenDay: inDay }))
    .sort((one, other) => other.users - one.users || (one.group < other.group ? -1 : 1))
    .slice(0, MAX_GROUPS)
}
