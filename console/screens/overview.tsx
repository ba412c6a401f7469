import type { VNode } from 'preact'
import type { SummaryReply } from '../../core/api/replies.js'
import { counted, grouped } from '../../core/text/display.js'
import { SEEN_BUCKETS, SEEN_LABELS } from '../../core/users/seen-buckets.js'
import type { Query } from '../api.js'
import { FirstMachine } from '../parts/first-machine.js'
import { type Column, Table } from '../parts/table.js'
import { GroupLink, Heading, Problem } from '../parts/text.js'
import { linkTo } from '../place.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import { SEEN_LATELY, SILENT } from './machine-filters.js'

type Group = SummaryReply['groups'][number]

/** The route gives no more than this. */
const MOST_GROUPS = 100

/** The figures beside it say the same, so a screen reader skips it. */
function Bar({ parts, share = 1 }: { parts: Record<string, number>; share?: number }): VNode {
  const shown = Object.entries(parts).filter(([, count]) => count > 0)
  return (
    <div class="bar" aria-hidden="true" style={{ width: `${share * 100}%` }}>
      {shown.map(([tone, count]) => (
        <span key={tone} data-tone={tone} style={{ flexGrow: count }} />
      ))}
    </div>
  )
}

function Figures({ seen, users, refused, banned }: SummaryReply): VNode {
  const lately = seen.hour + seen.day
  const figures: Array<[label: string, count: number, tone: string, meaning: string, list: Query]> =
    [
      ['Seen lately', lately, 'hour', 'in the last 24 hours', { seen: SEEN_LATELY }],
      ['Silent', users - lately, 'earlier', 'not seen in that time', { seen: SILENT }],
      ['Refused', refused, 'refused', 'at their latest login', { refused: 'true' }],
      ['Banned', banned, 'banned', 'and cannot log in', { active: 'false' }]
    ]
  return (
    <div class="figures">
      {figures.map(([label, count, tone, meaning, list]) => (
        <a key={label} class="card" href={linkTo('machines', list)}>
          <span class="dotted" data-tone={tone}>
            {label}
          </span>
          <strong>{grouped(count)}</strong>
          <small>{meaning}</small>
        </a>
      ))}
    </div>
  )
}

function LastSeen({ seen }: SummaryReply): VNode {
  return (
    <section class="card last-seen">
      <h2>Last seen</h2>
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

function Groups({ groups }: SummaryReply): VNode {
  const largest = groups[0]?.users ?? 1
  const silent = (group: Group): number => group.users - group.seen_day
  const columns: Array<Column<Group>> = [
    { title: 'Group', cell: ({ group }) => <GroupLink group={group} /> },
    {
      title: 'Seen and silent',
      class: 'extra chart',
      cell: (row) => (
        <Bar parts={{ hour: row.seen_day, earlier: silent(row) }} share={row.users / largest} />
      )
    },
    countColumn('All', ({ users }) => users, {}),
    countColumn('Seen', (row) => row.seen_day, { seen: SEEN_LATELY }),
    countColumn('Silent', silent, { seen: SILENT }),
    countColumn('Banned', ({ banned }) => banned, { active: 'false' })
  ]
  return (
    <section class="card">
      <h2>{groups.length < MOST_GROUPS ? 'By group' : `The ${MOST_GROUPS} largest groups`}</h2>
      <Table label="Groups" columns={columns} rows={groups} keyOf={({ group }) => group} />
    </section>
  )
}

export function Overview(): VNode {
  const session = useSession()
  const { error } = useLive('fleet', async (signal) => {
    session.summary = await session.api.summary(signal)
  })
  const { summary } = session
  return (
    <>
      <Heading title="Overview">
        {summary.users > 0 && <a href={linkTo('machines')}>{counted(summary.users, 'machine')}</a>}
      </Heading>
      <Problem message={error} />
      {summary.users === 0 ? (
        <div class="card empty">
          <FirstMachine />
        </div>
      ) : (
        <>
          <Figures {...summary} />
          <LastSeen {...summary} />
          {summary.groups.length > 0 && <Groups {...summary} />}
        </>
      )}
    </>
  )
}
