// How a machine is doing: in a word for a list, and at length for its own screen.
import type { ComponentChildren, VNode } from 'preact'
import type { UserReply } from '../../core/api/replies.js'
import { counted, describeRefusal, timeIn } from '../../core/text/display.js'
import { DATE_AND_TIME, Text, When } from '../parts/text.js'
import { linkTo } from '../hash-route.js'

const DAY_MS = 24 * 3600_000

function statusOf(user: UserReply): [kind: string, label: string] {
  if (!user.active) return ['banned', 'Banned']
  if (user.last_refusal) return ['refused', 'Refused']
  if (user.ended_token_in_use) return ['stuck', 'Stuck']
  const since = timeIn(user.last_seen_at ?? user.created_at).getTime()
  const days = Math.floor((Date.now() - since) / DAY_MS)
  if (user.last_seen_at === null) return days < 1 ? ['new', 'New'] : ['silent', 'Never seen']
  return days < 1 ? ['live', 'Live'] : ['silent', `Silent for ${counted(days, 'day')}`]
}

function causesOf(user: UserReply): string[] {
  const causes = [
    user.ban?.reason,
    user.last_refusal && describeRefusal(user.last_refusal),
    user.active && user.last_refusal?.reason === 'banned' && 'unbanned since',
    user.ended_token_in_use && 'sends an ended token',
    user.cloned && 'cloned'
  ]
  return causes.filter((cause) => typeof cause === 'string')
}

export function Status({ user }: { user: UserReply }): VNode {
  const [kind, label] = statusOf(user)
  return (
    <span class="status" data-status={kind}>
      {label}
    </span>
  )
}

export function StatusWithCause({ user }: { user: UserReply }): VNode {
  return (
    <>
      <Status user={user} />
      {causesOf(user).map((cause) => (
        <small key={cause}>
          <Text value={cause} />
        </small>
      ))}
    </>
  )
}

function Trouble(props: {
  tone: string
  title: ComponentChildren
  children: ComponentChildren
}): VNode {
  return (
    <section class="card stack trouble" data-tone={props.tone}>
      <h2>{props.title}</h2>
      {props.children}
    </section>
  )
}

function Ban({ ban }: Pick<UserReply, 'ban'>): VNode {
  if (!ban) {
    return (
      <Trouble tone="banned" title="Banned">
        <p class="faint">The ban has no details. The history may tell more.</p>
      </Trouble>
    )
  }
  const title = (
    <>
      Banned <When time={ban.at} /> by <Text value={ban.by} />
    </>
  )
  return (
    <Trouble tone="banned" title={title}>
      <p>
        {ban.reason ? <Text value={ban.reason} /> : <span class="faint">No reason was given.</span>}
      </p>
      <small>{DATE_AND_TIME.format(timeIn(ban.at))}</small>
      {ban.batch && (
        <a href={linkTo('machines', { banned_in: ban.batch })}>All machines in this ban</a>
      )}
    </Trouble>
  )
}

export function Troubles({ user }: { user: UserReply }): VNode {
  return (
    <>
      {!user.active && <Ban ban={user.ban} />}
      {user.last_refusal && (
        <Trouble tone="refused" title="Its latest login was refused">
          <p>
            <Text value={`Cause: ${describeRefusal(user.last_refusal)}.`} />
          </p>
          <small>{DATE_AND_TIME.format(timeIn(user.last_refusal.at))}</small>
        </Trouble>
      )}
      {user.cloned && (
        <Trouble tone="refused" title="It seems to be cloned">
          <p>
            In the last day, more than one machine has logged in under this name, as copies of one
            image do. Run <code>fleet-agent join --again</code> on each copy. If you made no copy,
            ban it.
          </p>
        </Trouble>
      )}
      {user.ended_token_in_use && (
        <Trouble tone="refused" title="It is stuck on an ended token">
          <p>
            It has sent a token that no longer works, and has not logged in since. Restart the
            program that sends it.
          </p>
        </Trouble>
      )}
    </>
  )
}
