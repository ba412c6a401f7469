// A census counts the users of each group. The fleet's summary and the gauges are read from one.
import type { FleetSummary } from '../types.js'

const MAX_GROUPS = 100

/** Each span counts the users seen within it, so a longer one includes the shorter. */
export const COUNT_NAMES = [
  'users',
  'refused',
  'unseenForDay',
  'endedTokenInUse',
  'inHour',
  'inDay',
  'inWeek',
  'ever'
] as const

export type Counts = Record<(typeof COUNT_NAMES)[number], number>
type Members = Record<'active' | 'banned', Counts>

/** By group. Null stands for the users that have none. */
export type Census = Map<string | null, Members>

export interface GroupGauges {
  /** Empty for the users that have none. */
  group: string
  /** Of its active users. */
  seen: FleetSummary['seen']
  banned: number
  refused: number
}

export interface Figures {
  summary: FleetSummary
  gauges: GroupGauges[]
}

export function noCounts(): Counts {
  return Object.fromEntries(COUNT_NAMES.map((name) => [name, 0])) as Counts
}

/** PostgreSQL gives its counts as text. */
export function addTo(sum: Counts, more: Counts): Counts {
  for (const name of COUNT_NAMES) sum[name] += Number(more[name])
  return sum
}

export function figuresOf(census: Census): Figures {
  const everyone = { active: noCounts(), banned: noCounts() }
  for (const { active, banned } of census.values()) {
    addTo(everyone.active, active)
    addTo(everyone.banned, banned)
  }
  const all = addTo({ ...everyone.active }, everyone.banned)
  const groups = largest(census)
  const summary = {
    users: all.users,
    banned: everyone.banned.users,
    refused: all.refused,
    silent: everyone.active.unseenForDay,
    endedTokenInUse: all.endedTokenInUse,
    seen: bucketsOf(all),
    groups: groups.map(([group, members]) => ({
      group,
      users: sizeOf(members),
      banned: members.banned.users,
      seenDay: members.active.inDay + members.banned.inDay,
      silent: members.active.unseenForDay
    }))
  }
  const gauges = groups.map(([group, members]) => gaugesOf(group, members))
  const ungrouped = census.get(null)
  if (ungrouped !== undefined) gauges.push(gaugesOf('', ungrouped))
  return { summary, gauges }
}

function sizeOf({ active, banned }: Members): number {
  return active.users + banned.users
}

function largest(census: Census): Array<[string, Members]> {
  return [...census]
    .filter((entry): entry is [string, Members] => entry[0] !== null)
    .sort((one, other) => sizeOf(other[1]) - sizeOf(one[1]) || (one[0] < other[0] ? -1 : 1))
    .slice(0, MAX_GROUPS)
}

function bucketsOf({ users, inHour, inDay, inWeek, ever }: Counts): FleetSummary['seen'] {
  return {
    hour: inHour,
    day: inDay - inHour,
    week: inWeek - inDay,
    earlier: ever - inWeek,
    never: users - ever
  }
}

function gaugesOf(group: string, { active, banned }: Members): GroupGauges {
  const refused = active.refused + banned.refused
  return { group, seen: bucketsOf(active), banned: banned.users, refused }
}
