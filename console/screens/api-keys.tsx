import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { ApiKeyReply } from '../../core/api/replies.js'
import { stateOfKey } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { ApiKeyRevocation, NewApiKey } from '../dialogs/api-keys.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { actionColumn, type Column, Table } from '../parts/table.js'
import { Expiry, Heading, KeyId, Made, State, Text, When } from '../parts/text.js'
import { useSession } from '../session.js'

const NO_KEYS = "There are no API keys. With one, a script needs no admin's password."

function Limit({ title, allowed }: { title: string; allowed: string[] }): VNode {
  if (allowed.length === 0) return <small>No {title.toLowerCase()}</small>
  const names = allowed.map((name) => (name.includes(',') ? `"${name}"` : name))
  return (
    <small>
      {title}: <Text value={names.join(', ')} />
    </small>
  )
}

function Rights({ role, groups, scopes }: ApiKeyReply): VNode {
  return (
    <>
      {role}
      {role === 'provisioner' && (
        <>
          <Limit title="Groups" allowed={groups} />
          <Limit title="Scopes" allowed={scopes} />
        </>
      )}
    </>
  )
}

function Identity(key: ApiKeyReply): VNode {
  return (
    <>
      <span class="name">
        <Text value={key.name} />
      </span>
      <small>
        <KeyId id={key.id} />
      </small>
      <div class="brief">
        <Rights {...key} />
      </div>
    </>
  )
}

function KeyState(key: ApiKeyReply): VNode {
  return (
    <>
      <State state={stateOfKey(key)} />
      <small class="brief">
        Used <When time={key.last_used_at} />
      </small>
      {!key.revoked && (
        <small class="brief">
          Expiry: <When time={key.expires_at} />
        </small>
      )}
    </>
  )
}

const COLUMNS: Array<Column<ApiKeyReply>> = [
  { title: 'Key', cell: Identity },
  { title: 'Role', class: 'extra', cell: Rights },
  { title: 'State', cell: KeyState },
  { title: 'Last used', class: 'extra', cell: (key) => <When time={key.last_used_at} /> },
  { title: 'Expires', class: 'extra', cell: Expiry },
  { title: 'Made', class: 'extra', cell: Made }
]

function MountedApiKeys({ query }: { query: Query }): VNode {
  const { isAdmin, isByKey } = useSession()
  const view = { after: query.after }
  const live = usePage('listApiKeys', view)
  const [isMaking, setMaking] = useState(false)
  const [toRevoke, setToRevoke] = useState<ApiKeyReply>()

  function finish(): void {
    setMaking(false)
    setToRevoke(undefined)
    live.reload()
  }

  const revoking = actionColumn(
    (key: ApiKeyReply) =>
      !key.revoked && (
        <button class="small" onClick={() => setToRevoke(key)}>
          Revoke
          <span class="unseen">
            {' '}
            {key.name}, {key.id}
          </span>
        </button>
      )
  )
  const columns = isAdmin ? [...COLUMNS, revoking] : COLUMNS

  return (
    <>
      <Heading title="API keys">
        {isAdmin && !isByKey && (
          <button class="primary" onClick={() => setMaking(true)}>
            Make an API key
          </button>
        )}
      </Heading>
      {isAdmin && isByKey && (
        <p class="faint">
          You signed in with an API key, and a key may not make another. To make one, sign in with a
          password.
        </p>
      )}
      <Listing live={live} whenEmpty={NO_KEYS}>
        {(keys) => <Table label="API keys" columns={columns} rows={keys} keyOf={({ id }) => id} />}
      </Listing>
      <Pager screen="api-keys" query={view} live={live} />
      {isMaking && <NewApiKey onClose={finish} />}
      {toRevoke && <ApiKeyRevocation apiKey={toRevoke} onClose={finish} />}
    </>
  )
}

export function ApiKeys({ query }: { query: Query }): VNode {
  if (useSession().hasApiKeys) return <MountedApiKeys query={query} />
  return (
    <>
      <Heading title="API keys" />
      <p class="card empty">This app does not mount the group of routes “api-keys”.</p>
    </>
  )
}
