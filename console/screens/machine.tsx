import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { BulkAction } from '../../client/admin.js'
import type { UserReply } from '../../core/api/replies.js'
import { Change, ACTIONS } from '../dialogs/change.js'
import { Rotation } from '../dialogs/credentials.js'
import { Listing, usePage } from '../parts/listing.js'
import { GroupLink, Heading, KeyLink, Problem, Text, When } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { usersNamed } from '../selections.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import { ChangeTable } from './audit.js'
import { Status, Troubles } from './machine-status.js'

type Action = BulkAction | 'rotate'

function Facts({ user }: { user: UserReply }): VNode {
  const cached: Record<string, ComponentChildren> = {
    Status: <Status user={user} />,
    Group: <GroupLink group={user.group} />,
    Scopes: <Text value={user.scopes.join(' ')} />,
    'Agent id': <Text value={user['agent-id']} />,
    'Last seen': <When time={user.last_seen_at} />,
    'Last address': <Text value={user.last_address} />,
    Created: <When time={user.created_at} />,
    'Joined with': <KeyLink id={user.joined_with} />,
    ...(user.old_password_in_use && { 'Old password': 'still in use' })
  }
  return (
    <dl class="card facts">
      {Object.entries(cached).map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}

function Actions({
  user,
  onChoose
}: {
  user: UserReply
  onChoose: (action: Action) => void
}): VNode {
  const actions: Action[] = [
    user.active ? 'ban' : 'unban',
    'rotate',
    'end-tokens',
    'update',
    'delete'
  ]
  return (
    <>
      {actions.map((action, position) => (
        <button key={position} onClick={() => onChoose(action)}>
          {action === 'rotate' ? 'Rotate password' : ACTIONS[action].label}
        </button>
      ))}
    </>
  )
}

export function Machine({ name }: { name: string }): VNode {
  const { api, isAdmin } = useSession()
  const found = useLive(name, (signal) => usersNamed(api, [name], signal))
  const history = usePage('listChanges', { user: name })
  const [action, setAction] = useState<Action>()
  const user = found.data?.[0]

  function finish(): void {
    setAction(undefined)
    found.reload()
    history.reload()
  }

  return (
    <>
      <Heading title={<Text value={name} />}>
        {isAdmin && user && <Actions user={user} onChoose={setAction} />}
      </Heading>
      <Problem message={found.error} />
      {user && <Troubles user={user} />}
      {user && <Facts user={user} />}
      {found.data && !user && <p class="card empty">There is no machine of this name.</p>}

      <h2>History</h2>
      <Listing live={history} whenEmpty="No change is recorded.">
        {(changes) => <ChangeTable changes={changes} isOfOneMachine />}
      </Listing>
      {history.data?.next && (
        <a href={linkTo('audit', { user: name, after: history.data.next })}>Earlier changes</a>
      )}

      {action === 'rotate' && <Rotation name={name} onClose={finish} />}
      {action && action !== 'rotate' && (
        <Change action={action} where={{ users: [name] }} onDone={finish} onClose={finish} />
      )}
    </>
  )
}
