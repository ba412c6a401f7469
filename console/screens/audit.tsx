import type { VNode } from 'preact'
import type { ChangeReply } from '../../core/api/replies.js'
import type { ChangeAction } from '../../core/types.js'
import type { Query } from '../api.js'
import { TextFilter } from '../parts/fields.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { type Column, Table } from '../parts/table.js'
import { Heading, KeyLink, MachineLink, Text, When } from '../parts/text.js'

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
  'token.ban': 'Token banned',
  'token.revoke': 'Token given up'
} satisfies Record<ChangeAction, string>

/** Only a join key leads to machines. */
function KeyOf({ action, key }: ChangeReply): VNode {
  return action.startsWith('api_key.') ? <code>{key}</code> : <KeyLink id={key} />
}

const COLUMNS: Array<Column<ChangeReply>> = [
  { title: 'When', cell: ({ at }) => <When time={at} /> },
  {
    title: 'Change',
    cell: ({ action }) => <span title={action}>{ACTIONS[action] ?? action}</span>
  },
  { title: 'Machine', cell: ({ user }) => <MachineLink name={user} /> },
  { title: 'Key', class: 'extra', cell: KeyOf },
  { title: 'By', cell: ({ actor }) => <Text value={actor} /> },
  { title: 'From', class: 'extra', cell: ({ address }) => <Text value={address} /> }
]

export function ChangeTable(props: { changes: ChangeReply[]; isOfOneMachine?: boolean }): VNode {
  const columns = COLUMNS.filter(({ title }) => !props.isOfOneMachine || title !== 'Machine')
  return <Table label="Changes" columns={columns} rows={props.changes} />
}

export function Audit({ query: { user, after } }: { query: Query }): VNode {
  const view = { user, after }
  const live = usePage('listChanges', view)
  return (
    <>
      <Heading title="Audit" />
      <div class="filters" role="search">
        <TextFilter label="Machine" name="user" query={view} placeholder="Its whole name" />
      </div>
      <Listing live={live} whenEmpty="No change is recorded.">
        {(changes) => <ChangeTable changes={changes} />}
      </Listing>
      <Pager screen="audit" query={view} live={live} />
    </>
  )
}
