// Small pieces of every screen: headings, problems, names, times and links.
import type { ComponentChildren, VNode } from 'preact'
import { relativeTime, timeIn } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import { trustNameIn } from '../../core/users/trust-names.js'
import { linkTo } from '../hash-route.js'
import { type KeyKind, useKeyName } from '../use-key-name.js'

/** The random end of a key's id. The rest is the time at which it was made. */
const ID_END = -5
const TRUST = 'trust:'
export const DATE_AND_TIME = new Intl.DateTimeFormat(undefined, {
  dateStyle: 'medium',
  timeStyle: 'long',
  hourCycle: 'h23'
})

export function Brand(): VNode {
  return (
    <span class="brand">
      <img src="icon.svg" alt="" width={22} height={22} />
      fleet-auth
    </span>
  )
}

export function Heading(props: { title: ComponentChildren; children?: ComponentChildren }): VNode {
  return (
    <div class="heading">
      <h1>{props.title}</h1>
      <div class="actions">{props.children}</div>
    </div>
  )
}

export function Problem({ message }: { message: string | undefined }): VNode | null {
  return message === undefined ? null : (
    <p class="problem" role="alert">
      {message}
    </p>
  )
}

function Nothing(): VNode {
  return <span class="faint">–</span>
}

/** What someone else wrote. <bdi> keeps it from turning the text around it. */
export function Text({ value }: { value: string | null | undefined }): VNode {
  return value ? <bdi>{visibleText(value)}</bdi> : <Nothing />
}

export function When({ time }: { time: string | null }): VNode {
  if (time === null) return <span class="faint">never</span>
  const date = timeIn(time)
  return (
    <time dateTime={date.toISOString()} title={date.toLocaleString()}>
      {relativeTime(time)}
    </time>
  )
}

/** With the date and time in view, as a phone cannot hover and a report needs them. */
export function ExactlyWhen({ time }: { time: string | null }): VNode {
  return (
    <>
      <When time={time} />
      {time && <small>{DATE_AND_TIME.format(timeIn(time))}</small>}
    </>
  )
}

export function Expiry(key: { revoked: boolean; expires_at: string | null }): VNode {
  return key.revoked ? <Nothing /> : <When time={key.expires_at} />
}

export function Made(key: { created_at: string; created_by: string }): VNode {
  return (
    <>
      <When time={key.created_at} />
      <small>
        by <Text value={key.created_by} />
      </small>
    </>
  )
}

export function State({ state }: { state: string }): VNode {
  return (
    <span class="state" data-state={state}>
      {state}
    </span>
  )
}

export function MachineLink({ name }: { name: string | null }): VNode {
  if (name === null) return <Nothing />
  return (
    <a class="name" href={linkTo('machine', { name })}>
      <Text value={name} />
    </a>
  )
}

export function GroupLink({ group }: { group: string | null }): VNode {
  if (group === null) return <Nothing />
  return (
    <a href={linkTo('machines', { group })}>
      <Text value={group} />
    </a>
  )
}

export function KeyId({ id }: { id: string }): VNode {
  return (
    <code class="key-id">
      {id.slice(0, ID_END)}
      <b>{id.slice(ID_END)}</b>
    </code>
  )
}

export function KeyName({ kind, id }: { kind: KeyKind; id: string }): VNode {
  const name = useKeyName(kind, id)
  if (name === undefined) return <KeyId id={id} />
  return (
    <>
      <Text value={name} />{' '}
      <code class="key-id" title={id}>
        …{id.slice(ID_END)}
      </code>
    </>
  )
}

export function KeyLink({ id }: { id: string | null | undefined }): VNode {
  if (!id) return <Nothing />
  const trust = trustNameIn(id)
  if (trust) return <a href={linkTo('trusts', { name: trust })}>Trust {trust}</a>
  return (
    <a href={linkTo('machines', { joined_with: id })} title="The machines that it let in">
      {id.startsWith(TRUST) ? (
        <Text value={`Trust ${id.slice(TRUST.length)}`} />
      ) : (
        <KeyName kind="join" id={id} />
      )}
    </a>
  )
}
