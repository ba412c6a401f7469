// The top of the overview: what an operator should look into, the worst first.
import type { ComponentChildren, VNode } from 'preact'
import type { SummaryReply, UserReply } from '../../core/api/replies.js'
import { counted, describeRefusal, grouped, troubleOf, TROUBLES } from '../../core/text/display.js'
import type { Query } from '../api.js'
import { usePage } from '../parts/listing.js'
import { MachineLink, Text, When } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { SILENT } from './machine-filters.js'

export type Group = SummaryReply['groups'][number]
type Counts = Pick<Group, 'users' | 'banned' | 'silent'>

const MOST_GROUPS = 5
const MOST_REFUSALS = 3

/** Groups in the same trouble stay in their order, the largest first. */
export function worstFirst(groups: Group[]): Group[] {
  const rank = (group: Group): number => [...TROUBLES, undefined].indexOf(troubleOf(group))
  return [...groups].sort((one, other) => rank(one) - rank(other))
}

interface ItemProps {
  tone: string
  title: ComponentChildren
  list: Query
  children?: ComponentChildren
}

function Item({ tone, title, list, children }: ItemProps): VNode {
  return (
    <li data-tone={tone}>
      <a class="dotted" href={linkTo('machines', list)}>
        {title}
      </a>
      <div>{children}</div>
    </li>
  )
}

/** Without `group`, of the whole fleet. */
function Silence({ group, users, banned, silent = 0 }: Counts & { group?: string }): VNode {
  const active = users - banned
  const title = (
    <>
      <Text value={group ?? 'The fleet'} /> {silent === active ? 'has gone' : 'is mostly'} silent
    </>
  )
  return (
    <Item tone="silent" title={title} list={{ group, ...SILENT }}>
      {grouped(silent)} of {counted(active, 'machine')} not seen for a day or more
    </Item>
  )
}

/** A site's ban may have found some of its machines banned already, for reasons of their own. */
function banOfMost(users: UserReply[]): UserReply['ban'] {
  const sharing = (reason: unknown): number =>
    users.filter(({ ban }) => ban?.reason === reason).length
  return users.find(({ ban }) => ban && sharing(ban.reason) > users.length / 2)?.ban
}

function SiteBan({ group, users }: Group): VNode {
  const list = { group, active: 'false' }
  const ban = banOfMost(usePage('listUsers', list).data?.items ?? [])
  const title = (
    <>
      <Text value={group} /> is banned
    </>
  )
  return (
    <Item tone="banned" title={title} list={list}>
      {counted(users, 'machine')}
      {ban && (
        <>
          , by <Text value={ban.by} /> <When time={ban.at} />
        </>
      )}
      {ban?.reason && (
        <>
          : <Text value={ban.reason} />
        </>
      )}
    </Item>
  )
}

/** That a banned machine is refused is no news. */
function Refusals({ refused }: SummaryReply): VNode | null {
  const list = { active: 'true', refused: 'true' }
  const { data, error } = usePage('listUsers', { ...list, count: 'true' })
  if (!data && !error) return null
  const count = data?.total ?? refused
  if (count === 0) return null
  const refusals = (data?.items ?? [])
    .flatMap(({ user, last_refusal: refusal }) => (refusal ? [{ user, ...refusal }] : []))
    .sort((one, other) => other.at.localeCompare(one.at))
    .slice(0, MOST_REFUSALS)
  return (
    <Item tone="refused" title={`${counted(count, 'machine')} refused`} list={list}>
      {refusals.map((refusal) => (
        <p key={refusal.user}>
          <MachineLink name={refusal.user} />: {describeRefusal(refusal)}
        </p>
      ))}
      <p>
        {data && count > refusals.length && `And ${grouped(count - refusals.length)} more. `}
        {refused > count && `This leaves out ${counted(refused - count, 'banned machine')}.`}
      </p>
    </Item>
  )
}

function Stuck({ count }: { count: number }): VNode {
  const title = `${counted(count, 'machine')} stuck on an ended token`
  return (
    <Item tone="refused" title={title} list={{ ended_token_in_use: 'true' }}>
      Requests fail until the next login. Restart what holds the token.
    </Item>
  )
}

function Cloned({ count }: { count: number }): VNode {
  return (
    <Item tone="refused" title={`${counted(count, 'machine')} cloned`} list={{ cloned: 'true' }}>
      Several copies log in under one name. Let each copy join by itself.
    </Item>
  )
}

export function Trouble(summary: SummaryReply): VNode {
  const { refused, ended_token_in_use: stuck = 0, cloned = 0 } = summary
  const groups = worstFirst(summary.groups).filter(troubleOf)
  const isFleetSilent = troubleOf(summary)?.endsWith('silent')
  // The styles hide a card with no items.
  return (
    <section class="card attention">
      <h2>Needs attention</h2>
      <ul>
        {isFleetSilent && <Silence {...summary} />}
        {groups.slice(0, MOST_GROUPS).map((group) => {
          const View = troubleOf(group) === 'all banned' ? SiteBan : Silence
          return <View key={group.group} {...group} />
        })}
        {groups.length > MOST_GROUPS && (
          <li class="faint">and {counted(groups.length - MOST_GROUPS, 'more group')}, below</li>
        )}
        {refused > 0 && <Refusals {...summary} />}
        {stuck > 0 && <Stuck count={stuck} />}
        {cloned > 0 && <Cloned count={cloned} />}
      </ul>
    </section>
  )
}
