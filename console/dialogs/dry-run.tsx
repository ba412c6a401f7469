// What a dry run foretells: who changes, from what to what, and what to beware of.
import type { VNode } from 'preact'
import type { BulkAction, Selection } from '../../client/admin.js'
import type { SelectionReply, UserReply } from '../../core/api/replies.js'
import { counted, grouped, relativeTime } from '../../core/text/display.js'
import { joinScopes } from '../../core/users/groups-and-scopes.js'
import { Problem, Text } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { usersNamed } from '../selections.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'
import type { Update } from './change-edit.js'

interface Props {
  action: BulkAction
  selection: Selection
  reply: SelectionReply
}

const BANNED_ALREADY =
  ' A machine that is banned already keeps its reason, and stays banned until you unban it. ' +
  'No Undo lifts its ban.'

function describeEdit(user: UserReply, set: Update): string[] {
  const kept = user.scopes.filter((scope) => !set.remove_scopes?.includes(scope))
  const scopes = set.scopes ?? [...kept, ...(set.add_scopes ?? [])]
  const step = (field: string, from: string, to: string | null | undefined): string[] => {
    return typeof to !== 'string' || to === from
      ? []
      : [`${field}: ${from || '(none)'} → ${to || '(none)'}`]
  }
  return [
    ...step('Group', user.group ?? '', set.group),
    ...step('Scopes', joinScopes(user.scopes), joinScopes([...scopes]))
  ]
}

function describeBan({ ban }: UserReply): string[] {
  if (!ban) return ['Banned, with no details']
  return [`Banned ${relativeTime(ban.at)} by ${ban.by}${ban.reason ? `: ${ban.reason}` : ''}`]
}

function Names({ names }: { names: string[] }): VNode {
  return (
    <ul class="sample" aria-label="Machines that change">
      {names.map((name) => (
        <li key={name}>
          <Text value={name} />
        </li>
      ))}
    </ul>
  )
}

/** Those of which `describe` says the same are listed together, under that. */
function DescribedNames(props: {
  names: string[]
  describe: (user: UserReply) => string[]
}): VNode {
  const { names, describe } = props
  const { api } = useSession()
  const load = (signal: AbortSignal): Promise<UserReply[]> => usersNamed(api, names, signal)
  const { data: users, error, isStale } = useLive(names.join(':'), load, { once: true })
  if (!users || isStale) {
    return (
      <>
        <Names names={names} />
        <Problem message={error} />
      </>
    )
  }

  const alike = new Map<string, string[]>()
  for (const user of users) {
    const lines = describe(user).join('\n')
    alike.set(lines, [...(alike.get(lines) ?? []), user.user])
  }
  return (
    <>
      {[...alike].map(([lines, itsNames]) => (
        <div key={lines} class="stack">
          {lines.split('\n').map((line) => (
            <b key={line}>
              <Text value={line} />
            </b>
          ))}
          <Names names={itsNames} />
        </div>
      ))}
    </>
  )
}

export function DryRun({ action, selection, reply }: Props): VNode {
  const { matched, changed, changing: names = [], live_keys: liveKeys = 0 } = reply
  const isUndo = action === 'unban' && 'banned_in' in selection.where
  if (matched === 0) {
    return <p>{isUndo ? 'No machine is held by this ban alone.' : 'No machine matches.'}</p>
  }

  const { set } = selection
  const describeChange = set && ((user: UserReply) => describeEdit(user, set))
  const describe = action === 'unban' ? describeBan : describeChange
  return (
    <>
      {names.length > 0 &&
        (describe ? <DescribedNames names={names} describe={describe} /> : <Names names={names} />)}
      {names.length > 0 && changed > names.length && (
        <p class="faint">and {grouped(changed - names.length)} more</p>
      )}
      {changed < matched && (
        <p>
          Of {grouped(matched)} picked, {grouped(matched - changed)} would stay the same.
          {action === 'ban' && BANNED_ALREADY}
        </p>
      )}
      {isUndo && <p>A machine that was also banned before or since stays banned.</p>}
      {action === 'unban' && !isUndo && changed > 1 && (
        <p class="caution">
          This lifts every ban on them, whatever its reason. To lift only one, use its Undo in the
          audit.
        </p>
      )}
      {reply.live_trusts?.map((trust) => (
        <p class="caution" key={trust}>
          The trust{' '}
          <a
            class="underlined"
            href={linkTo('trusts', { name: trust })}
            target="_blank"
            rel="noreferrer"
          >
            {trust}
          </a>{' '}
          can still let new workloads into this group.
        </p>
      ))}
      {liveKeys > 0 && (
        <p class="caution">
          {counted(liveKeys, 'join key')} can still let new machines into this group. Revoke{' '}
          {liveKeys === 1 ? 'it' : 'them'} under{' '}
          <a class="underlined" href={linkTo('keys')} target="_blank" rel="noreferrer">
            Join keys
          </a>
          .
        </p>
      )}
    </>
  )
}
