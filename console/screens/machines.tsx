import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { queryString } from '../../client/transport.js'
import type { UserReply } from '../../core/api/replies.js'
import type { Query } from '../api.js'
import { Change, type Order } from '../dialogs/change.js'
import { NewMachine } from '../dialogs/credentials.js'
import { FirstMachine } from '../parts/first-machine.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { Heading } from '../parts/text.js'
import { useSession } from '../session.js'
import { filtersIn, MachineFilters, whereOf } from './machine-filters.js'
import { MachinePicker, MachineTable } from './machine-table.js'

export function Machines({ query }: { query: Query }): VNode {
  const { isAdmin } = useSession()
  const filters = filtersIn(query)
  const view = { ...filters, after: query.after }
  const live = usePage('listUsers', view)
  const [dialog, setDialog] = useState<Order | 'new'>()
  const [changesMade, setChangesMade] = useState(0)

  function finish(): void {
    setDialog(undefined)
    setChangesMade(changesMade + 1)
    live.reload()
  }

  // Another list, or a change, ends the selection.
  const selectionKey = queryString(view) + changesMade
  const tableOf = (users: UserReply[]): VNode => {
    if (!isAdmin) return <MachineTable users={users} />
    return (
      <MachinePicker
        key={selectionKey}
        users={users}
        where={whereOf(filters)}
        onOrder={setDialog}
      />
    )
  }

  return (
    <>
      <Heading title="Machines">
        {isAdmin && (
          <button class="primary" onClick={() => setDialog('new')}>
            Add a machine
          </button>
        )}
      </Heading>
      <MachineFilters query={query} />
      <Listing
        live={live}
        whenEmpty={queryString(view) || live.isStale ? 'No machine matches.' : <FirstMachine />}
      >
        {tableOf}
      </Listing>
      <Pager screen="machines" query={view} live={live} />
      {dialog === 'new' && <NewMachine onClose={finish} />}
      {typeof dialog === 'object' && (
        <Change {...dialog} onDone={finish} onClose={() => setDialog(undefined)} />
      )}
    </>
  )
}
