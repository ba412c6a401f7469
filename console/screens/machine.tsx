import type { ComponentChildren, VNode } from 'preact'
import { useState } from 'preact/hooks'
import type { BulkAction } from '../../client/admin.js'
import type { UserReply } from '../../core/api/replies.js'
import { Change, ACTIONS } from '../dialogs/change.js'
import { Rotation } from '../dialogs/credentials.js'
import { Listing, usePage } from '../parts/listing.js'
import { ExactlyWhen, GroupLink, Heading, KeyLink, Problem, Text } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { usersNamed } from '../selections.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import { ChangeTable, COLUMNS_OF_ONE_MACHINE } from './audit-table.js'
import { Status, Troubles } from './machine-status.js'

type Action = BulkAction | 'rotate'

function Facts({ user }: { user: UserReply }): VNode {
  const graceEndsAt = user.password_grace_ends_at
  const facts: Record<string, ComponentChildren> = {
    Status: <Status user={user} />,
    Group: <GroupLink group={user.group} />,
    Scopes: <Text value={user.scopes.join(' ')} />,
    'Agent id': <Text value={user['agent-id']} />,
    'Agent version': <Text value={user.agent_version} />,
    'Last seen': <ExactlyWhen time={user.last_seen_at} />,
    'Last address': <Text value={user.last_address} />,
    Created: <ExactlyWhen time={user.created_at} />,
    'Joined with': <KeyLink id={user.joined_with} />,
    // After two rotations, the one that it last used no longer works.
    ...(user.old_password_in_use && { 'New password': 'not used yet' }),
    ...(graceEndsAt && { 'Password grace ends': <ExactlyWhen time={graceEndsAt} /> })
  }
  return (
    <dl class="card facts">
      {Object.entries(facts).map(([label, value]) => (
        <div key={label}>
          <dt>{label}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  )
}

function actionsFor({ active }: UserReply): Action[] {
  return [active ? 'ban' : 'unban', 'rotate', 'end-tokens', 'update', 'delete']
}

export function Machine({ name }: { name: string }): VNode {
  const { api, isAdmin } = useSession()
  const found = useLive(name, (signal) => usersNamed(api, [name], signal))
  const history = usePage('listChanges', { user: name })
  const [action, setAction] = useState<Action>()
  const user = found.data?.[0]
  const offered = isAdmin && user ? actionsFor(user) : []

  function finish(): void {
    setAction(undefined)
    found.reload()
    history.reload()
  }

  return (
    <>
      <Heading title={<Text value={name} />}>
        {offered.map((choice, position) => (
          <button key={position} onClick={() => setAction(choice)}>
            {choice === 'rotate' ? 'Rotate password' : ACTIONS[choice].label}
          </button>
        ))}
      </Heading>
      <Problem message={found.error} />
      {user && <Troubles user={user} />}
      {user && <Facts user={user} />}
      {found.data && !user && <p class="card empty">There is no machine of this name.</p>}

      <h2>History</h2>
      <Listing live={history} whenEmpty="No change is recorded.">
        {(changes) => <ChangeTable rows={changes} columns={COLUMNS_OF_ONE_MACHINE} />}
      </Listing>
      {history.data?.next && (
        <a href={linkTo('audit', { user: name, after: history.data.next })}>Earlier changes</a>
      )}

      {action === 'rotate' && user && <Rotation user={user} onClose={finish} />}
      {action && action !== 'rotate' && (
        <Change action={action} where={{ users: [name] }} onDone={finish} onClose={finish} />
      )}
    </>
  )
}
