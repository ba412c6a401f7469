import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { ChangeReply } from '../../core/api/replies.js'
import { counted } from '../../core/text/display.js'
import type { ChangeAction } from '../../core/types.js'
import type { Query } from '../api.js'
import { Change } from '../dialogs/change.js'
import { ChoiceFilter, TextFilter } from '../parts/fields.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { actionColumn, type Column, Table } from '../parts/table.js'
import { Heading, KeyLink, KeyName, MachineLink, Text, When } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { useSession } from '../session.js'

const ACTIONS: Record<string, string> = {
  'user.create': 'Added',
  'user.join': 'Joined',
  'user.ban': 'Banned',
  'user.unban': 'Unbanned',
  'user.delete': 'Deleted',
  'user.password': 'Password changed',
  'user.rehash': 'Password hash renewed',
  'user.end_tokens': 'Tokens ended',
  'user.agent_id': 'Agent id changed',
  'user.group': 'Group changed',
  'user.scopes': 'Scopes changed',
  'user.import': 'Machines imported',
  'key.create': 'Join key made',
  'key.revoke': 'Join key revoked',
  'api_key.create': 'API key made',
  'api_key.revoke': 'API key revoked',
  'trust.create': 'Trust created',
  'trust.update': 'Trust changed',
  'trust.delete': 'Trust deleted',
  'backup.restore': 'Backup restored',
  'token.ban': 'Token banned',
  'token.revoke': 'Token given up'
} satisfies Record<ChangeAction, string>

/** One call may do both to a machine, so its rows are no count of machines. */
const EDITS = ['user.group', 'user.scopes']

function sizeOf({ action, count = 1 }: ChangeReply): string {
  return counted(count, EDITS.includes(action) ? 'change' : 'machine')
}

function ActionCell({ action, reason }: ChangeReply): VNode {
  return (
    <>
      <span title={action}>{ACTIONS[action] ?? action}</span>
      {reason && (
        <small>
          <Text value={reason} />
        </small>
      )}
    </>
  )
}

/** Only a join key leads to machines. */
function KeyOf({ action, key }: ChangeReply): VNode {
  return key && action.startsWith('api_key.') ? (
    <KeyName kind="api" id={key} />
  ) : (
    <KeyLink id={key} />
  )
}

function Subject(change: ChangeReply): VNode {
  const { user, key, batch, count = 1 } = change
  if (count > 1) {
    return (
      <a class="name underlined" href={linkTo('audit', { batch })}>
        {sizeOf(change)}
      </a>
    )
  }
  if (user !== null || key === undefined) return <MachineLink name={user} />
  return (
    <div class="brief">
      <KeyOf {...change} />
    </div>
  )
}

const COLUMNS: Array<Column<ChangeReply>> = [
  {
    title: 'When',
    cell: ({ at, actor }) => (
      <>
        <When time={at} />
        <small class="brief">
          by <Text value={actor} />
        </small>
      </>
    )
  },
  { title: 'Change', cell: ActionCell },
  { title: 'Machine', cell: Subject },
  { title: 'Key', class: 'extra', cell: KeyOf },
  { title: 'By', class: 'extra', cell: ({ actor }) => <Text value={actor} /> },
  { title: 'From', class: 'extra', cell: ({ address }) => <Text value={address} /> }
]

/** Rows have no id. By position, a button would pass to another row when a new one arrives. */
function identityOf({ at, action, user, key, batch, count }: ChangeReply): string {
  return JSON.stringify(count === undefined ? [at, action, user, key] : [batch])
}

export const COLUMNS_OF_ONE_MACHINE = COLUMNS.filter(({ title }) => title !== 'Machine')

export function ChangeTable(props: { rows: ChangeReply[]; columns: typeof COLUMNS }): VNode {
  return <Table label="Changes" keyOf={identityOf} {...props} />
}

interface UndoProps {
  change: ChangeReply
  /** Changes whenever a ban may have been lifted. */
  moment: string
  onUndo: (batch: string) => void
}

function Undo({ change, moment, onUndo }: UndoProps): VNode | null {
  const { api } = useSession()
  const [isSpent, setSpent] = useState(false)
  const batch = change.action === 'user.ban' && change.count ? change.batch : undefined
  useEffect(() => {
    if (batch === undefined) return
    const aborter = new AbortController()
    api.listUsers({ banned_in: batch, limit: '1' }, aborter.signal).then(
      ({ items }) => setSpent(items.length === 0),
      // The button stays, and its dialog tells of the fault.
      () => {}
    )
    return () => aborter.abort()
  }, [batch, moment])

  if (batch === undefined) return null
  if (isSpent) return <small class="spent">Lifted, or banned again</small>
  const subject = change.count === 1 ? change.user : sizeOf(change)
  return (
    <button class="small" onClick={() => onUndo(batch)}>
      Undo<span class="unseen"> the ban of {subject}</span>
    </button>
  )
}

/** Says whose rows these are. */
function BatchHead(props: { batch: string; undo: (change: ChangeReply) => VNode | false }): VNode {
  const { batch, undo } = props
  const { data, isStale } = usePage('listChanges', { batch, fold: 'true', limit: '1' })
  const change = isStale ? undefined : data?.items[0]
  return (
    <section class="card batch" aria-label="Batch">
      <div>
        <h2>
          {change ? `${ACTIONS[change.action] ?? change.action}: ${sizeOf(change)}` : 'Batch'}
        </h2>
        {change?.reason && <Text value={change.reason} />}
        <small>
          <code>{batch}</code>
        </small>
      </div>
      {change?.action === 'user.ban' && (
        <a href={linkTo('machines', { banned_in: batch })}>Still banned by it</a>
      )}
      <a href={linkTo('audit')}>All changes</a>
      {change && undo(change)}
    </section>
  )
}

export function Audit({ query }: { query: Query }): VNode {
  const { isAdmin } = useSession()
  const { user, action, actor, batch, after } = query
  const view = { user, action, actor, batch, after }
  // Of one machine's rows none stands for a whole batch, so none may offer to undo it.
  const isFolded = !user && !batch
  const live = usePage('listChanges', { ...view, fold: isFolded ? 'true' : undefined })
  const [toUndo, setToUndo] = useState<string>()
  const [undone, setUndone] = useState(0)

  function finish(): void {
    setToUndo(undefined)
    setUndone(undone + 1)
    live.reload()
  }

  const newest = live.data?.items.find((change) => change.action !== 'user.join')
  const moment = `${undone} ${newest?.at}`
  const undo = (change: ChangeReply): VNode | false =>
    isAdmin && <Undo change={change} moment={moment} onUndo={setToUndo} />
  const columns = isAdmin && isFolded ? [...COLUMNS, actionColumn(undo)] : COLUMNS

  return (
    <>
      <Heading title="Audit" />
      {batch && <BatchHead batch={batch} undo={undo} />}
      <div class="filters" role="search">
        <TextFilter label="Machine" name="user" query={view} placeholder="Its whole name" />
        <ChoiceFilter label="Change" name="action" query={view} choices={Object.entries(ACTIONS)} />
        <TextFilter label="By" name="actor" query={view} placeholder="Anyone" />
      </div>
      <Listing
        live={live}
        whenEmpty={user || action || actor ? 'No change matches.' : 'No change is recorded.'}
      >
        {(changes) => <ChangeTable rows={changes} columns={columns} />}
      </Listing>
      <Pager screen="audit" query={view} live={live} />
      {toUndo && (
        <Change
          action="unban"
          where={{ banned_in: toUndo }}
          onDone={finish}
          onClose={() => setToUndo(undefined)}
        />
      )}
    </>
  )
}
