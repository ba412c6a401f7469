// What an admin needs to pick machines in the list, and to change them.
import type { VNode } from 'preact'
import { useRef, useState } from 'preact/hooks'
import type { BulkAction, Where } from '../../client/admin.js'
import type { UserReply } from '../../core/api/replies.js'
import { grouped } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import { ACTIONS, type Order } from '../dialogs/change.js'
import type { Column } from '../parts/table.js'

/** Names from any page, or all that match the filters. */
type Choice = ReadonlySet<string> | 'all'

interface Picker {
  choice: Choice
  choose: (choice: Choice) => void
  checkboxes: Column<UserReply>
  /** How many of the picked are not on this page. */
  elsewhere: number
}

export const NONE: Choice = new Set()

const LIST_ONLY = 'With this filter, select machines by their rows.'

/** The choice lasts through paging and sorting, and ends with the list that `listKey` names. */
export function usePicker(listKey: string, users: UserReply[]): Picker {
  const [state, setState] = useState({ listKey, choice: NONE })
  if (state.listKey !== listKey) setState({ listKey, choice: NONE })
  const choice = state.listKey === listKey ? state.choice : NONE
  const choose = (next: Choice): void => setState({ listKey, choice: next })
  const lastClicked = useRef('')

  const shown = users.map(({ user }) => user)
  const picked = choice === 'all' ? new Set(shown) : choice
  const onPage = shown.filter((name) => picked.has(name)).length
  const isWholePage = onPage === shown.length

  function mark(names: string[], isPicked: boolean): void {
    const others = [...picked].filter((name) => !names.includes(name))
    choose(new Set(isPicked ? [...others, ...names] : others))
  }

  function click(name: string, isRange: boolean): void {
    const to = shown.indexOf(name)
    const anchor = shown.indexOf(lastClicked.current)
    const from = isRange && anchor >= 0 ? anchor : to
    mark(shown.slice(Math.min(from, to), Math.max(from, to) + 1), !picked.has(name))
    lastClicked.current = name
  }

  const checkboxes: Column<UserReply> = {
    class: 'tight',
    title: (
      <input
        type="checkbox"
        aria-label="Select this page"
        checked={isWholePage}
        indeterminate={onPage > 0 && !isWholePage}
        onChange={() => mark(shown, !isWholePage)}
      />
    ),
    cell: ({ user }) => (
      <input
        type="checkbox"
        aria-label={`Select ${visibleText(user)}`}
        checked={picked.has(user)}
        onClick={(event) => click(user, event.shiftKey)}
      />
    )
  }
  return { choice, choose, checkboxes, elsewhere: picked.size - onPage }
}

export function PickerTools(props: {
  picker: Picker
  /** Picks all that match the filters, where the API allows that. */
  where: Where | undefined
  onOrder: (order: Order) => void
}): VNode {
  const { picker, where, onOrder } = props
  const { choice, choose, elsewhere } = picker
  const isAll = choice === 'all'
  const names = isAll ? [] : [...choice]
  const target = isAll ? where : names.length > 0 && { users: names }
  return (
    <>
      {target && <b>{isAll ? 'All selected' : `${grouped(names.length)} selected`}</b>}
      {elsewhere > 0 && <span class="faint">{grouped(elsewhere)} not on this page</span>}
      {where && (
        <button class="link" onClick={() => choose(isAll ? NONE : 'all')}>
          {isAll ? 'Select none' : 'Select all that match'}
        </button>
      )}
      {names.length > 0 && (
        <button class="link" onClick={() => choose(NONE)}>
          Select none
        </button>
      )}
      {!where && !target && <span class="faint">{LIST_ONLY}</span>}
      {target && (
        <div class="actions">
          {Object.entries(ACTIONS).map(([action, { label }]) => (
            <button
              key={action}
              onClick={() => onOrder({ action: action as BulkAction, where: target })}
            >
              {label}
            </button>
          ))}
        </div>
      )}
    </>
  )
}
