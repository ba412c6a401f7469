import type { VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import type { JoinKeyReply } from '../../core/api/replies.js'
import { durationText, grouped, stateOfKey } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import type { Query } from '../api.js'
import { Change } from '../dialogs/change.js'
import { NewKey, Revocation } from '../dialogs/keys.js'
import { Listing, Pager, usePage } from '../parts/listing.js'
import { actionColumn, type Column, Table } from '../parts/table.js'
import { GroupLink, Expiry, Heading, KeyId, Made, State, Text, When } from '../parts/text.js'
import { linkTo, refine } from '../hash-route.js'
import { useSession } from '../session.js'
import { nameOfJoinKey } from '../use-key-name.js'

const NO_KEYS = 'There are no join keys. With one, machines get names and passwords by themselves.'

function Identity(key: JoinKeyReply): VNode {
  const { id, note, group } = key
  return (
    <>
      <span class="name">
        <Text value={nameOfJoinKey(key)} />
      </span>
      <small>
        <KeyId id={id} />
      </small>
      {note && group && (
        <small class="brief">
          <bdi>{visibleText(group)}</bdi>
        </small>
      )}
    </>
  )
}

function Terms({ group, scopes, prefix, user, delete_after: unseen }: JoinKeyReply): VNode {
  const terms = [user && `for ${user}`, prefix && `${prefix}*`, scopes.join(' ')]
  return (
    <>
      <GroupLink group={group} />
      <small>
        <bdi>{visibleText(terms.filter(Boolean).join(' · '))}</bdi>
      </small>
      {unseen && <small>Deletes machines unseen for {durationText(unseen)}</small>}
    </>
  )
}

function Uses({ id, used, uses }: JoinKeyReply): VNode {
  return (
    <a
      class="underlined"
      href={linkTo('machines', { joined_with: id })}
      title="The machines that it let in"
    >
      {grouped(used)} of {grouped(uses)}
    </a>
  )
}

const COLUMNS: Array<Column<JoinKeyReply>> = [
  { title: 'Key', cell: Identity },
  { title: 'Group', class: 'extra', cell: Terms },
  { title: 'State', class: 'extra', cell: (key) => <State state={stateOfKey(key)} /> },
  {
    title: 'Used',
    cell: (key) => (
      <>
        <div class="brief">
          <State state={stateOfKey(key)} />
        </div>
        <Uses {...key} />
        {!key.revoked && (
          <small class="brief">
            Expiry: <When time={key.expires_at} />
          </small>
        )}
      </>
    )
  },
  { title: 'Expires', class: 'extra', cell: Expiry },
  { title: 'Made', class: 'extra', cell: Made }
]

export function Keys({ query }: { query: Query }): VNode {
  const { isAdmin } = useSession()
  const view = { after: query.after }
  const live = usePage('listJoinKeys', view)
  const [isMaking, setMaking] = useState(false)
  const [toRevoke, setToRevoke] = useState<JoinKeyReply>()

  // A link may ask for the dialog.
  useEffect(() => {
    if (!query.new) return
    refine({ new: undefined })
    setMaking(true)
  }, [query.new])

  function finish(): void {
    setMaking(false)
    setToRevoke(undefined)
    live.reload()
  }

  // The machines of a revoked key can still be banned.
  const revoking = actionColumn(
    (key: JoinKeyReply) =>
      (!key.revoked || key.used > 0) && (
        <button class="small" onClick={() => setToRevoke(key)}>
          {key.revoked ? 'Ban' : 'Revoke'}
          <span class="unseen">
            {key.revoked ? ' the machines of ' : ' '}
            {nameOfJoinKey(key)}, {key.id}
          </span>
        </button>
      )
  )
  const columns = isAdmin ? [...COLUMNS, revoking] : COLUMNS

  return (
    <>
      <Heading title="Join keys">
        {isAdmin && (
          <button class="primary" onClick={() => setMaking(true)}>
            Make a join key
          </button>
        )}
      </Heading>
      <Listing live={live} whenEmpty={NO_KEYS}>
        {(keys) => <Table label="Join keys" columns={columns} rows={keys} keyOf={({ id }) => id} />}
      </Listing>
      <Pager screen="keys" query={view} live={live} />
      {isAdmin && isMaking && <NewKey onClose={finish} />}
      {toRevoke?.revoked === false && <Revocation joinKey={toRevoke} onClose={finish} />}
      {toRevoke?.revoked && (
        <Change
          action="ban"
          where={{ joined_with: toRevoke.id }}
          onDone={finish}
          onClose={finish}
        />
      )}
    </>
  )
}
