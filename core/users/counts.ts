// User counts say how many users there are, and activity counts say when they were last seen. The
// fleet's summary is made from both, and the gauges from the activity counts.
import type { FleetSummary } from '../types.js'

export const MAX_GROUPS = 100
/** Stands for all groups that are not counted by themselves. No group has this name. */
export const OTHER_GROUPS = ''

/** Each span counts the users seen within it, so a longer one includes the shorter. */
export const COUNT_NAMES = [
  'users',
  'refused',
  'unseenForDay',
  'endedTokenInUse',
  'cloned',
  'inHour',
  'inDay',
  'inWeek',
  'ever'
] as const

export type Counts = Record<(typeof COUNT_NAMES)[number], number>
export type Members = Record<'active' | 'banned', Counts>

export interface UserCounts {
  users: number
  /** The sizes of the largest groups, in order. */
  largest: Map<string, number>
  /** By group. Null stands for the users that have none. */
  banned: Map<string | null, number>
}

export interface ActivityCounts {
  everyone: Members
  /** The groups that were the largest when these were counted. */
  groups: string[]
  /** Null stands for the users that have no group. */
  byGroup: Map<string | null, Members>
}

export interface GroupGauges {
  /** Empty for the users that have none. */
  group: string
  /** Of its active users. */
  seen: FleetSummary['seen']
  banned: number
  refused: number
  cloned: number
}

export function noMembers(): Members {
  return { active: noCounts(), banned: noCounts() }
}

function noCounts(): Counts {
  return Object.fromEntries(COUNT_NAMES.map((name) => [name, 0])) as Counts
}

/** PostgreSQL gives its counts as text. */
export function addTo(sum: Counts, more: Counts): Counts {
  for (const name of COUNT_NAMES) sum[name] += Number(more[name])
  return sum
}

export function summaryOf(totals: UserCounts, activity: ActivityCounts): FleetSummary {
  const banned = [...totals.banned.values()].reduce((sum, count) => sum + count, 0)
  const { all, active } = fitted(activity.everyone, totals.users, banned)
  return {
    users: totals.users,
    banned,
    refused: all.refused,
    silent: active.unseenForDay,
    endedTokenInUse: active.endedTokenInUse,
    cloned: all.cloned,
    seen: bucketsOf(all),
    groups: Array.from(totals.largest, ([group, users]) => {
      const banned = totals.banned.get(group) ?? 0
      const { all, active } = fitted(activity.byGroup.get(group) ?? noMembers(), users, banned)
      return { group, users, banned, seenDay: all.inDay, silent: active.unseenForDay }
    })
  }
}

export function gaugesOf({ groups, byGroup }: ActivityCounts): GroupGauges[] {
  return [...groups, null].flatMap((group) => {
    const members = byGroup.get(group)
    if (members === undefined) return []
    const { active, banned } = members
    const refused = active.refused + banned.refused
    const cloned = active.cloned + banned.cloned
    return { group: group ?? '', seen: bucketsOf(active), banned: banned.users, refused, cloned }
  })
}

/** Activity counts may be older than user counts, so each is capped at the number of users. */
function fitted(members: Members, users: number, banned: number): Record<'all' | 'active', Counts> {
  return {
    all: among(users, addTo({ ...members.active }, members.banned)),
    active: among(Math.max(0, users - banned), members.active)
  }
}

function among(users: number, counts: Counts): Counts {
  const capped = COUNT_NAMES.map((name) => [name, Math.min(counts[name], users)])
  return { ...(Object.fromEntries(capped) as Counts), users }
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
