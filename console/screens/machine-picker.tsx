// What an admin needs to pick machines in the list, and to change them.
import type { VNode } from 'preact'
import { useRef, useState } from 'preact/hooks'
import type { BulkAction } from '../../client/admin.js'
import type { UserReply } from '../../core/api/replies.js'
import { grouped } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import type { Choice } from '../dialogs/change-picked.js'
import { ACTIONS } from '../dialogs/change.js'
import { isRevisit } from '../hash-route.js'
import type { Column } from '../parts/table.js'

interface Picker {
  choice: Choice
  choose: (choice: Choice) => void
  checkboxes: Column<UserReply>
  /** How many of the picked are not on this page. */
  elsewhere: number
}

export const NONE: Choice = { isAll: false, names: [] }
const ALL: Choice = { isAll: true, names: [] }

const LIST_ONLY = 'With this filter, select machines by their rows.'

/** It outlives the screen, for Back to find. */
let latest = { listKey: '', choice: NONE }

function focusActions(): void {
  document.querySelector<HTMLElement>('.toolbar .actions button')?.focus()
}

/** The choice lasts through paging and sorting, and ends with the list that `listKey` names. */
export function usePicker(listKey: string, users: UserReply[]): Picker {
  const [state, setState] = useState(isRevisit() ? latest : { listKey, choice: NONE })
  latest = state
  if (state.listKey !== listKey) setState({ listKey, choice: NONE })
  const choice = state.listKey === listKey ? state.choice : NONE
  const choose = (next: Choice): void => setState({ listKey, choice: next })
  const lastClicked = useRef('')

  const shown = users.map(({ user }) => user)
  const { isAll } = choice
  const picked = new Set(shown.filter((name) => choice.names.includes(name) !== isAll))
  const onPage = picked.size
  const isWholePage = onPage === shown.length

  function mark(names: string[], isPicked: boolean): void {
    const others = choice.names.filter((name) => !names.includes(name))
    choose({ isAll, names: isPicked === isAll ? others : [...others, ...names] })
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
      <>
        <input
          type="checkbox"
          aria-label={`Select ${visibleText(user)}`}
          checked={picked.has(user)}
          onClick={(event) => click(user, event.shiftKey)}
        />
        {picked.has(user) && (
          <button class="skip" onClick={focusActions}>
            Go to the actions
          </button>
        )}
      </>
    )
  }
  return { choice, choose, checkboxes, elsewhere: isAll ? 0 : choice.names.length - onPage }
}

function describe({ isAll, names }: Choice, total: number | undefined): string {
  if (!isAll) return grouped(names.length)
  if (names.length === 0) return 'All'
  if (total === undefined) return `All but ${grouped(names.length)}`
  return grouped(Math.max(0, total - names.length))
}

export function PickerTools(props: {
  picker: Picker
  total: number | undefined
  /** False where a change cannot take one of the filters. */
  offersAll: boolean
  onAction: (action: BulkAction) => void
}): VNode {
  const { picker, total, offersAll, onAction } = props
  const { choice, choose, elsewhere } = picker
  const hasAny = choice.isAll || choice.names.length > 0
  const hasAll = choice.isAll && choice.names.length === 0
  return (
    <>
      {hasAny && <b>{describe(choice, total)} selected</b>}
      {elsewhere > 0 && <span class="faint">{grouped(elsewhere)} not on this page</span>}
      {offersAll && (
        <button class="link" onClick={() => choose(hasAll ? NONE : ALL)}>
          {hasAll ? 'Select none' : 'Select all that match'}
        </button>
      )}
      {hasAny && !hasAll && (
        <button class="link" onClick={() => choose(NONE)}>
          Select none
        </button>
      )}
      {!offersAll && !hasAny && <span class="faint">{LIST_ONLY}</span>}
      {hasAny && (
        <div class="actions">
          {Object.entries(ACTIONS).map(([action, { label }]) => (
            <button key={action} onClick={() => onAction(action as BulkAction)}>
              {label}
            </button>
          ))}
        </div>
      )}
    </>
  )
}
