// A change to the machines that are picked in a list, which may have changed since.
import type { VNode } from 'preact'
import type { BulkAction, Where } from '../../client/admin.js'
import { counted, describeSample } from '../../core/text/display.js'
import type { Api, Query } from '../api.js'
import { Dialog } from '../parts/dialog.js'
import { Problem, Text } from '../parts/text.js'
import { namesMatching, namesNotMatching } from '../selections.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import { ACTIONS, Change } from './change.js'

/** The names that are ticked, from any page, or all that match the filters but for the names. */
export interface Choice {
  isAll: boolean
  names: string[]
}

interface Props {
  action: BulkAction
  choice: Choice
  filters: Query
  /** Picks all that match the filters, where the API allows that. */
  where: Where | undefined
  onDone: () => void
  onClose: () => void
}

interface Target {
  where: Where
  /** Ticked, but no longer in the list. */
  spared?: string[]
}

const NAMES_SHOWN = 5

async function targetOf(api: Api, props: Props, signal: AbortSignal): Promise<Target> {
  const { action, choice, filters, where } = props
  const { isAll, names } = choice
  const listed = isAll ? await namesMatching(api, filters, signal) : undefined
  const users = listed?.filter((name) => !names.includes(name)) ?? names
  if (action !== 'delete') return { where: { users } }

  const spared = isAll ? [] : await namesNotMatching(api, names, filters, signal)
  // With the filters, the server also spares one that leaves the list while the dialog is open.
  const still = where && !('all' in where) && where
  return { where: { ...still, users: users.filter((name) => !spared.includes(name)) }, spared }
}

function ChangeAfterListing(props: Props): VNode {
  const { action, onDone, onClose } = props
  const { api } = useSession()
  const { data, error } = useLive(action, (signal) => targetOf(api, props, signal), { once: true })
  if (!data) {
    return (
      <Dialog title={`${ACTIONS[action].verb}…`} onClose={onClose}>
        {error ? <Problem message={error} /> : <p class="faint">Counting…</p>}
        <div class="actions">
          <button onClick={onClose}>Cancel</button>
        </div>
      </Dialog>
    )
  }

  const { where, spared = [] } = data
  return (
    <Change action={action} where={where} onDone={onDone} onClose={onClose}>
      {spared.length > 0 && (
        <p class="caution">
          {counted(spared.length, 'ticked machine')} left this list, and will not be deleted:{' '}
          <Text value={describeSample(spared.slice(0, NAMES_SHOWN), spared.length)} />
        </p>
      )}
    </Change>
  )
}

export function ChangePicked(props: Props): VNode {
  const { action, choice, where, onDone, onClose } = props
  const { isAll, names } = choice
  const change = (picked: Where): VNode => {
    return <Change action={action} where={picked} onDone={onDone} onClose={onClose} />
  }
  if (isAll && where && names.length === 0) return change(where)
  // A ban must reach a ticked machine whatever it has done since. Only a deletion is for good.
  if (!isAll && action !== 'delete') return change({ users: names })
  return <ChangeAfterListing {...props} />
}
