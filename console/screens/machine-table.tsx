import type { UserReply } from '../../core/api/replies.js'
import type { Query } from '../api.js'
import type { Column } from '../parts/table.js'
import { GroupLink, MachineLink, Text, When } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { StatusWithCause } from './machine-status.js'

const ARROWS = { ascending: '↑', descending: '↓', none: '↕' }

/** `firstSort` is what a click asks for. A second click reverses it. */
function sortable(title: string, firstSort: string, query: Query): Omit<Column<UserReply>, 'cell'> {
  const field = firstSort.replace('-', '')
  const present = query.sort ?? 'name'
  const direction = present.startsWith('-') ? 'descending' : 'ascending'
  const sorted = present.replace('-', '') === field ? direction : undefined
  const reversed = sorted === 'ascending' ? `-${field}` : field
  const sort = sorted ? reversed : firstSort
  return {
    sorted,
    title: (
      <a href={linkTo('machines', { ...query, after: undefined, sort })}>
        {title}
        <span aria-hidden="true">{ARROWS[sorted ?? 'none']}</span>
      </a>
    )
  }
}

export function columnsFor(query: Query): Array<Column<UserReply>> {
  return [
    { ...sortable('Name', 'name', query), cell: ({ user }) => <MachineLink name={user} /> },
    { title: 'Group', class: 'extra', cell: ({ group }) => <GroupLink group={group} /> },
    { title: 'Status', cell: (user) => <StatusWithCause user={user} /> },
    {
      ...sortable('Last seen', '-last_seen', query),
      cell: (user) => <When time={user.last_seen_at} />
    },
    { title: 'Address', class: 'extra', cell: (user) => <Text value={user.last_address} /> },
    { title: 'Agent', class: 'extra', cell: (user) => <Text value={user.agent_version} /> },
    {
      ...sortable('Created', '-created', query),
      class: 'extra',
      cell: (user) => <When time={user.created_at} />
    }
  ]
}
