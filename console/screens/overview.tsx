import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { SummaryReply } from '../../core/api/replies.js'
import { counted, grouped, troubleOf } from '../../core/text/display.js'
import { SEEN_BUCKETS, SEEN_LABELS } from '../../core/users/seen-buckets.js'
import type { Query } from '../api.js'
import { NewMachine } from '../dialogs/credentials.js'
import { FirstMachine } from '../parts/first-machine.js'
import { type Column, Table } from '../parts/table.js'
import { GroupLink, Heading, Problem } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import { SILENT } from './machine-filters.js'
import { type Group, Trouble, worstFirst } from './trouble.js'

type Figure = [label: string, count: number | undefined, tone: string, meaning: string, list: Query]

/** The route gives no more than this. */
const MOST_GROUPS = 100

/**
 * Of the machines that are neither banned nor silent, how many are surely live. The others may be
 * new, as the summary does not say how many of those that it has seen are banned.
 */
function surelyLive(counts: Omit<Group, 'group'>, neverSeen: number): number {
  const { users, banned, silent = 0, seen_day: seen } = counts
  const rest = users - banned - silent
  return Math.max(0, Math.min(rest, seen, Math.max(seen - banned, rest - neverSeen)))
}

/** The figures beside it say the same, so a screen reader skips it. */
function Bar({ parts }: { parts: Record<string, number> }): VNode {
  const shown = Object.entries(parts).filter(([, count]) => count > 0)
  return (
    <div class="bar" aria-hidden="true">
      {shown.map(([tone, count]) => (
        <span key={tone} data-tone={tone} style={{ flexGrow: count }} />
      ))}
    </div>
  )
}

function Figures({ users, silent, refused, banned, seen }: SummaryReply): VNode {
  const live = surelyLive({ users, banned, silent, seen_day: seen.hour + seen.day }, seen.never)
  const figures: Figure[] = [
    [
      'Machines',
      users,
      live > 0 ? 'live' : 'never',
      `${grouped(users - banned - (silent ?? 0))} seen or new in 24 hours`,
      {}
    ],
    ['Silent', silent, 'silent', 'not seen for a day or more', SILENT],
    ['Refused', refused, 'refused', 'at their latest login', { refused: 'true' }],
    ['Banned', banned, 'banned', 'and cannot log in', { active: 'false' }]
  ]
  return (
    <div class="figures">
      {figures.map(([label, count, tone, meaning, list]) => (
        <a key={label} class="card" href={linkTo('machines', list)}>
          <span class="dotted" data-tone={count ? tone : 'never'}>
            {label}
          </span>
          <strong>{count === undefined ? '–' : grouped(count)}</strong>
          <small>{meaning}</small>
        </a>
      ))}
    </div>
  )
}

function LastSeen({ seen }: SummaryReply): VNode {
  return (
    <section class="card last-seen">
      <h2>Last seen, banned or not</h2>
      <Bar parts={seen} />
      <div class="legend">
        {SEEN_BUCKETS.map((bucket) => (
          <a
            key={bucket}
            class="dotted"
            data-tone={bucket}
            href={linkTo('machines', { seen: bucket })}
          >
            {SEEN_LABELS[bucket]} <b>{grouped(seen[bucket])}</b>
          </a>
        ))}
      </div>
    </section>
  )
}

function countColumn(title: string, countOf: (group: Group) => number, list: Query): Column<Group> {
  const cell = (row: Group): VNode => (
    <a
      class={countOf(row) === 0 ? 'faint' : ''}
      href={linkTo('machines', { group: row.group, ...list })}
    >
      {grouped(countOf(row))}
    </a>
  )
  return { title, cell, class: 'number' }
}

function GroupName(row: Group): VNode {
  const trouble = troubleOf(row)
  return (
    <>
      <GroupLink group={row.group} />{' '}
      {trouble && (
        <span class="tag group-trouble" data-trouble={trouble}>
          {trouble}
        </span>
      )}
    </>
  )
}

function Shares({ group, neverSeen }: { group: Group; neverSeen: number }): VNode {
  const { users, banned, silent = 0 } = group
  const live = surelyLive(group, neverSeen)
  return <Bar parts={{ banned, silent, live, never: users - banned - silent - live }} />
}

/** Or a small site in trouble would seem to be well. */
function Skipped({ users, groups }: SummaryReply): VNode | null {
  const rest = groups.reduce((left, group) => left - group.users, users)
  if (groups.length < MOST_GROUPS || rest <= 0) return null
  return (
    <p class="faint">
      Only the {MOST_GROUPS} largest groups were checked for silence and bans. That leaves out{' '}
      {counted(rest, 'machine')} in other groups or in none.
    </p>
  )
}

function Groups({ groups, seen }: SummaryReply): VNode {
  const columns: Array<Column<Group>> = [
    { title: 'Group', cell: GroupName },
    {
      title: 'Share banned, silent and known to be live',
      class: 'extra chart',
      cell: (group) => <Shares group={group} neverSeen={seen.never} />
    },
    countColumn('All', ({ users }) => users, {}),
    countColumn('Silent', ({ silent = 0 }) => silent, SILENT),
    countColumn('Banned', ({ banned }) => banned, { active: 'false' })
  ]
  return (
    <section class="card">
      <h2>{groups.length < MOST_GROUPS ? 'By group' : `The ${MOST_GROUPS} largest groups`}</h2>
      <Table
        label="Groups"
        columns={columns}
        rows={worstFirst(groups)}
        keyOf={({ group }) => group}
      />
    </section>
  )
}

export function Overview(): VNode {
  const session = useSession()
  const { error } = useLive(
    'fleet',
    async (signal) => {
      session.summary = await session.api.summary(signal)
    },
    { shownSince: session.api.summaryAt }
  )
  const [isAdding, setAdding] = useState(false)
  const { summary, isAdmin } = session
  return (
    <>
      <Heading title="Overview">
        {isAdmin && summary.users > 0 && (
          <button class="primary" onClick={() => setAdding(true)}>
            Add a machine
          </button>
        )}
      </Heading>
      <Problem message={error} />
      {summary.users === 0 ? (
        <div class="card empty">
          <FirstMachine />
        </div>
      ) : (
        <>
          <Trouble {...summary} />
          <Skipped {...summary} />
          <Figures {...summary} />
          {summary.groups.length > 0 && <Groups {...summary} />}
          <LastSeen {...summary} />
        </>
      )}
      {isAdding && <NewMachine onClose={() => setAdding(false)} />}
    </>
  )
}
