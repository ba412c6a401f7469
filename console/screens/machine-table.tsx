import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { Deed, Where } from '../../client/admin.js'
import type { UserReply } from '../../core/api/replies.js'
import { grouped, stateOfUser } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import { DEEDS, type Order } from '../dialogs/change.js'
import { type Column, Table } from '../parts/table.js'
import { GroupLink, MachineLink, State, Text, When } from '../parts/text.js'

interface Props {
  users: UserReply[]
  /** Picks all that match the filters, where the API allows that. */
  where: Where | undefined
  onOrder: (order: Order) => void
}

const LIST_ONLY =
  'Select rows to act on them. “Last seen” and “Latest login” cannot pick a whole list.'

const COLUMNS: Array<Column<UserReply>> = [
  { title: 'Name', cell: ({ user }) => <MachineLink name={user} /> },
  { title: 'Group', class: 'extra', cell: ({ group }) => <GroupLink group={group} /> },
  { title: 'State', cell: (user) => <State state={stateOfUser(user)} /> },
  { title: 'Last seen', cell: (user) => <When time={user.last_seen_at} /> },
  { title: 'Address', class: 'extra', cell: (user) => <Text value={user.last_address} /> },
  { title: 'Created', class: 'extra', cell: (user) => <When time={user.created_at} /> }
]

const nameOf = ({ user }: UserReply): string => user

export function MachineTable({
  users,
  columns = COLUMNS
}: {
  users: UserReply[]
  columns?: typeof COLUMNS
}): VNode {
  return <Table label="Machines" columns={columns} rows={users} keyOf={nameOf} />
}

/** The same table, with what an admin needs to pick machines and change them. */
export function MachinePicker({ users, where, onOrder }: Props): VNode {
  const [choice, setChoice] = useState<string[] | 'all'>([])
  const shown = users.map(nameOf)
  // A machine that has left the list is no longer picked.
  const picked = choice === 'all' ? shown : shown.filter((name) => choice.includes(name))
  const isWholePage = picked.length === shown.length
  const target = choice === 'all' && where ? where : { users: picked }

  function toggle(name: string): void {
    setChoice(picked.includes(name) ? picked.filter((other) => other !== name) : [...picked, name])
  }

  const checkboxes: Column<UserReply> = {
    class: 'tight',
    title: (
      <input
        type="checkbox"
        aria-label="Select this page"
        checked={isWholePage}
        indeterminate={picked.length > 0 && !isWholePage}
        onChange={() => setChoice(isWholePage ? [] : shown)}
      />
    ),
    cell: ({ user }) => (
      <input
        type="checkbox"
        aria-label={`Select ${visibleText(user)}`}
        checked={picked.includes(user)}
        onChange={() => toggle(user)}
      />
    )
  }

  return (
    <>
      <div class="toolbar">
        {picked.length > 0 && (
          <b>{choice === 'all' ? 'All that match' : `${grouped(picked.length)} selected`}</b>
        )}
        {where && (
          <button class="link" onClick={() => setChoice(choice === 'all' ? [] : 'all')}>
            {choice === 'all' ? 'Select none' : 'Select all that match'}
          </button>
        )}
        {!where && picked.length === 0 && <span class="faint">{LIST_ONLY}</span>}
        {picked.length > 0 && (
          <div class="actions">
            {Object.entries(DEEDS).map(([deed, { label }]) => (
              <button key={deed} onClick={() => onOrder({ deed: deed as Deed, where: target })}>
                {label}
              </button>
            ))}
          </div>
        )}
      </div>
      <MachineTable users={users} columns={[checkboxes, ...COLUMNS]} />
    </>
  )
}
