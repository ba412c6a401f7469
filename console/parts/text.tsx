// Small pieces of every screen: headings, problems, names, times and links.
import type { ComponentChildren, VNode } from 'preact'
import { relativeTime, timeIn } from '../../core/text/display.js'
import { visibleText } from '../../core/text/look-alikes.js'
import { linkTo } from '../place.js'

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

export function Nothing(): VNode {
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

export function KeyLink({ id }: { id: string | null | undefined }): VNode {
  if (!id) return <Nothing />
  return (
    <a href={linkTo('machines', { joined_with: id })} title="The machines that this key let in">
      <code>{id}</code>
    </a>
  )
}
