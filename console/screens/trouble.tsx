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
type Ban = NonNullable<UserReply['ban']>
type Counts = Pick<Group, 'users' | 'banned' | 'silent'>

const MOST_GROUPS = 5
const MOST_NAMED = 3
const MOST_READ = '200'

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

/** A site's ban may have found some of its machines banned already, by another and long before. */
function largestBan(users: UserReply[]): Ban[] {
  const bans = users.flatMap(({ ban }) => ban ?? [])
  const alike = (one: Ban): Ban[] =>
    bans.filter(({ by, reason, batch, at }) => {
      const isOneCall = (batch !== null && batch === one.batch) || at === one.at
      return isOneCall && by === one.by && reason === one.reason
    })
  return bans.map(alike).find(({ length }) => length > users.length / 2) ?? []
}

function SiteBan({ group, users, banned }: Group): VNode {
  const list = { group, active: 'false' }
  const { data } = usePage('listUsers', { ...list, limit: MOST_READ })
  const bans = largestBan(data?.items ?? [])
  const [ban] = bans
  const share = `${data?.next ? 'at least ' : ''}${grouped(bans.length)} of them `
  const title = (
    <>
      <Text value={group} /> is {banned < users && 'mostly '}banned
    </>
  )
  return (
    <Item tone="banned" title={title} list={list}>
      {banned < users && `${grouped(banned)} of `}
      {counted(users, 'machine')}
      {ban && (
        <>
          , {bans.length < banned && share}by <Text value={ban.by} /> <When time={ban.at} />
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

/** A site may be banned, and what is left of it silent. */
function GroupTrouble(group: Group): VNode {
  return (
    <>
      {troubleOf(group)?.endsWith('silent') && <Silence {...group} />}
      {group.banned > group.users / 2 && <SiteBan {...group} />}
    </>
  )
}

/** That a machine was refused while it was banned is no news, also once the ban is lifted. */
function Refusals({ refused }: SummaryReply): VNode | null {
  const list = { active: 'true', refused: 'true' }
  const { data, error } = usePage('listUsers', { ...list, limit: MOST_READ, count: 'true' })
  if (!data && !error) return null
  const total = data?.total ?? refused
  const read = (data?.items ?? []).flatMap(({ user, last_refusal: refusal }) => {
    return refusal ? [{ user, ...refusal }] : []
  })
  const refusals = read.filter(({ reason }) => reason !== 'banned')
  const unbanned = read.length - refusals.length
  const count = total - unbanned
  if (count <= 0) return null
  const named = refusals.sort((one, other) => other.at.localeCompare(one.at)).slice(0, MOST_NAMED)
  // Those that were not read may have been unbanned too.
  const isSure = !data?.next || unbanned === 0
  const title = `${isSure ? '' : 'Up to '}${counted(count, 'machine')} refused`
  return (
    <Item tone="refused" title={title} list={list}>
      {named.map((refusal) => (
        <p key={refusal.user}>
          <MachineLink name={refusal.user} />: {describeRefusal(refusal)}
        </p>
      ))}
      <p>
        {data && isSure && count > named.length && `And ${grouped(count - named.length)} more. `}
        {refused > total && `This leaves out ${counted(refused - total, 'banned machine')}. `}
        {unbanned > 0 && `The list also has ${counted(unbanned, 'machine')} unbanned since.`}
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
  const list = { cloned: 'true' }
  const { data } = usePage('listUsers', { ...list, limit: String(MOST_NAMED) })
  return (
    <Item tone="refused" title={`${counted(count, 'machine')} cloned`} list={list}>
      {data?.items.map(({ user, agent_version: version }) => (
        <p key={user}>
          <MachineLink name={user} />
          {version && <Text value={`, with agent ${version}`} />}
        </p>
      ))}
      <p>Several copies log in under one name. Let each copy join by itself.</p>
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
        {groups.slice(0, MOST_GROUPS).map((group) => (
          <GroupTrouble key={group.group} {...group} />
        ))}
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
