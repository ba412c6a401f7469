// The rows of the audit trail, for its own screen and for a machine's history.
import type { VNode } from 'preact'
import type { ChangeReply } from '../../core/api/replies.js'
import { counted } from '../../core/text/display.js'
import type { ChangeAction } from '../../core/types.js'
import { type Column, Table } from '../parts/table.js'
import { ExactlyWhen, KeyLink, KeyName, MachineLink, Text } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'

export const ACTIONS: Record<string, string> = {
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

/** How the trail names what an API key did. */
export const BY_API_KEY = 'api-key:'

/** One call may do both to a machine, so its rows are no count of machines. */
const EDITS = ['user.group', 'user.scopes']

const isManyEdits = ({ action, count = 1 }: ChangeReply): boolean =>
  count > 1 && EDITS.includes(action)

export function sizeOf(change: ChangeReply): string {
  return counted(change.count ?? 1, isManyEdits(change) ? 'change' : 'machine')
}

export function titleOf(change: ChangeReply): string {
  return isManyEdits(change) ? 'Edited' : (ACTIONS[change.action] ?? change.action)
}

function Value({ value }: { value: ChangeReply['old'] }): VNode {
  const text = Array.isArray(value) ? value.join(' ') : value
  return text ? <Text value={text} /> : <i>none</i>
}

/** A row of an older replica has no values. Of many machines, only the last one's are known. */
function Values({ old, new: value, user, count = 1 }: ChangeReply): VNode | null {
  if (value === undefined) return null
  return (
    <small>
      {count > 1 && <Text value={`${counted(count, 'machine')}, such as ${user}: `} />}
      from <Value value={old} /> to <Value value={value} />
    </small>
  )
}

function Action(change: ChangeReply): VNode {
  const { action, reason } = change
  return (
    <div>
      <span title={action}>{ACTIONS[action] ?? action}</span>
      <Values {...change} />
      {reason && (
        <small>
          <Text value={reason} />
        </small>
      )}
    </div>
  )
}

/** A folded row has only its batch's last action, so each kind of edit is asked for. */
function Edits(change: ChangeReply): VNode {
  const { api } = useSession()
  const { batch, count } = change
  async function load(signal: AbortSignal): Promise<ChangeReply[]> {
    const pages = EDITS.map((action) => api.listChanges({ batch, action, fold: true }, signal))
    return (await Promise.all(pages)).flatMap(({ items }) => items)
  }
  const { data } = useLive(`${batch} ${count}`, load, { once: true })
  if (!data) return <>{titleOf(change)}</>
  return (
    <>
      {data.map((edit) => (
        <Action key={edit.action} {...edit} />
      ))}
    </>
  )
}

function Actor({ actor, api_key: key }: ChangeReply): VNode {
  return (
    <a class="actor" href={linkTo('audit', { actor })} title="All changes by this author">
      {key ? (
        <>
          API key <KeyName kind="api" id={key} />
        </>
      ) : (
        <Text value={actor} />
      )}
    </a>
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

export const COLUMNS: Array<Column<ChangeReply>> = [
  {
    title: 'When',
    cell: (change) => (
      <>
        <ExactlyWhen time={change.at} />
        <small class="brief">
          by <Actor {...change} />
        </small>
      </>
    )
  },
  {
    title: 'Change',
    cell: (change) => (isManyEdits(change) ? <Edits {...change} /> : <Action {...change} />)
  },
  { title: 'Machine', cell: Subject },
  { title: 'Key or trust', class: 'extra', cell: KeyOf },
  { title: 'By', class: 'extra', cell: Actor },
  { title: 'From', class: 'extra', cell: ({ address }) => <Text value={address} /> }
]

export const COLUMNS_OF_ONE_MACHINE = COLUMNS.filter(({ title }) => title !== 'Machine')

/** A folded row's id changes while its batch grows. */
function identityOf({ id, batch, count }: ChangeReply): string {
  return String(count === undefined ? id : batch)
}

export function ChangeTable(props: { rows: ChangeReply[]; columns: typeof COLUMNS }): VNode {
  return (
    <div class="changes">
      <Table label="Changes" keyOf={identityOf} {...props} />
    </div>
  )
}
