import type { VNode } from 'preact'
import { useRef, useState } from 'preact/hooks'
import type { BulkAction } from '../../client/admin.js'
import { queryString } from '../../client/transport.js'
import type { UserReply } from '../../core/api/replies.js'
import { counted } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { ChangePicked } from '../dialogs/change-picked.js'
import { NewMachine } from '../dialogs/credentials.js'
import { FirstMachine } from '../parts/first-machine.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { Table } from '../parts/table.js'
import { Heading } from '../parts/text.js'
import { useSession } from '../session.js'
import { reloadAll } from '../use-live.js'
import { usePlace } from '../use-place.js'
import { filtersIn, MachineFilters, whereOf } from './machine-filters.js'
import { NONE, PickerTools, usePicker } from './machine-picker.js'
import { useSearch } from './machine-search.js'
import { columnsFor } from './machine-table.js'

/** A call of its own, as a large fleet is slower to count than to list. */
function Total(props: { filters: Query; children: (total?: number) => VNode | false }): VNode {
  const { filters, children } = props
  const { data, error } = usePage('listUsers', { ...filters, limit: '1', count: 'true' })
  return (
    <>
      {data?.total === undefined ? (
        <span class="faint">{data || error ? 'Not counted' : 'Counting…'}</span>
      ) : (
        <span>{counted(data.total, 'machine')}</span>
      )}
      {children(data?.total)}
    </>
  )
}

function MachineList(props: { query: Query; filters: Query; isPending: boolean }): VNode {
  const { query, filters, isPending } = props
  const { isAdmin } = useSession()
  const page = usePage('listUsers', { ...filters, sort: query.sort, after: query.after })
  const live = { ...page, isStale: page.isStale || isPending }
  const listKey = queryString(filters)
  const picker = usePicker(listKey, live.data?.items ?? [])
  const [action, setAction] = useState<BulkAction>()
  const where = whereOf(filters)
  // The count waits for the list's first page, and then lasts through the others.
  const loadedKey = useRef<string | undefined>(undefined)
  if (!live.isStale) loadedKey.current = listKey
  const isLoaded = loadedKey.current === listKey && !isPending
  const isWholeFleet = listKey === '' && !query.after && !live.isStale
  usePlace(queryString(query), live.data !== undefined && isLoaded)

  function finish(): void {
    setAction(undefined)
    picker.choose(NONE)
  }

  const columns = isAdmin ? [picker.checkboxes, ...columnsFor(query)] : columnsFor(query)
  const tableOf = (users: UserReply[]): VNode => (
    // The rows of an earlier list must not be picked as part of this one.
    <div inert={!isLoaded}>
      <div class="toolbar">
        {isLoaded && (
          <Total key={listKey} filters={filters}>
            {(total) =>
              isAdmin && (
                <PickerTools
                  picker={picker}
                  total={total}
                  offersAll={where !== undefined}
                  onAction={setAction}
                />
              )
            }
          </Total>
        )}
      </div>
      <Table label="Machines" columns={columns} rows={users} keyOf={({ user }) => user} />
    </div>
  )

  return (
    <>
      <Listing live={live} whenEmpty={isWholeFleet ? <FirstMachine /> : 'No machine matches.'}>
        {tableOf}
      </Listing>
      <Pager screen="machines" query={query} live={live} />
      {action && (
        <ChangePicked
          action={action}
          choice={picker.choice}
          filters={filters}
          where={where}
          onDone={finish}
          onClose={() => setAction(undefined)}
        />
      )}
    </>
  )
}

export function Machines({ query }: { query: Query }): VNode {
  const { isAdmin } = useSession()
  const search = useSearch(query)
  const [isAdding, setAdding] = useState(false)
  // The list stays as it was until it is known what the search means.
  const filters = useRef<Query | undefined>(undefined)
  if (!search.isPending) filters.current = filtersIn({ ...query, ...search.filter })

  function finishAdding(): void {
    setAdding(false)
    reloadAll()
  }

  return (
    <>
      <Heading title="Machines">
        {isAdmin && (
          <button class="primary" onClick={() => setAdding(true)}>
            Add a machine
          </button>
        )}
      </Heading>
      <MachineFilters query={query} search={search} />
      {filters.current ? (
        <MachineList query={query} filters={filters.current} isPending={search.isPending} />
      ) : (
        <p class="card empty">Loading…</p>
      )}
      {isAdding && <NewMachine onClose={finishAdding} />}
    </>
  )
}
