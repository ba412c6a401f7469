// One search box for the API's three filters: a part of a name, a group, and an address's start.
import type { VNode } from 'preact'
import { queryString } from '../../client/transport.js'
import type { Api, Query } from '../api.js'
import { TextFilter } from '../parts/fields.js'
import { Text } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { type Session, useSession } from '../session.js'
import { useLive } from '../use-live.js'

/** One way to take the text, as the filter that it stands for. */
type Reading = [filter: 'search' | 'group' | 'address', value: string]

export interface Search {
  /** Those that find a machine, the likeliest first. */
  readings: Reading[]
  /** What the list is to be narrowed by, beside the filters in the URL or in their place. */
  filter: Query
  isPending: boolean
}

const LABELS = { search: 'Name contains', group: 'Group is', address: 'Address starts with' }
const ADDRESS_START = /^(\d{1,3}(\.\d{0,3}){1,3}|[\da-f]{0,4}:[\da-f:.]*)$/i
/** It may begin an address, but is more often a part of a name. */
const BARE_NUMBER = /^[\da-f]{1,4}$/i
const MOST_SIMILAR_GROUPS = 4
const NO_SEARCH = { q: undefined, search: undefined, address: undefined }

/** `q` is as typed. The others are in a link, or were chosen. */
const textIn = (query: Query): string => query.q ?? query.search ?? query.address ?? ''

/** The likeliest first. Only the largest groups are known, so the text itself is tried too. */
function spellingsOf(text: string, knownGroups: string[]): Reading[] {
  const lower = text.toLowerCase()
  const known = knownGroups.filter((group) => group.toLowerCase() === lower)
  return [...new Set([text, lower, ...known])].map((group) => ['group', group])
}

function candidatesFor(text: string, knownGroups: string[] | undefined): Reading[] {
  const lower = text.toLowerCase()
  const partial = (knownGroups ?? [])
    .filter((group) => group.toLowerCase().includes(lower) && group.toLowerCase() !== lower)
    .slice(0, MOST_SIMILAR_GROUPS)
  const asAddress = (form: RegExp): Reading[] => (form.test(text) ? [['address', lower]] : [])
  return [
    ...(knownGroups ? spellingsOf(text, knownGroups) : []),
    ...asAddress(ADDRESS_START),
    ['search', text],
    ...asAddress(BARE_NUMBER),
    ...partial.map((group): Reading => ['group', group])
  ]
}

function findsAny(api: Api, [filter, value]: Reading, signal: AbortSignal): Promise<boolean> {
  return api.listUsers({ [filter]: value, limit: 1 }, signal).then(
    ({ items }) => items.length > 0,
    // The list itself tells of a failure.
    () => false
  )
}

async function fruitful(api: Api, candidates: Reading[], signal: AbortSignal): Promise<Reading[]> {
  const finds = (reading: Reading): Promise<boolean> => findsAny(api, reading, signal)
  const isByName = ([filter]: Reading): boolean => filter === 'search'
  const others = await Promise.all(candidates.map((each) => !isByName(each) && finds(each)))
  // Names are slow to search in a large fleet, so they are tried only where there is a choice.
  const byName = candidates.find(isByName)
  const hasNames = byName && (!others.includes(true) || (await finds(byName)))
  return candidates.filter((each, index) => (isByName(each) ? hasNames : others[index]))
}

/** Read anew, or an address would mean one thing before a reload and another after it. */
async function currentGroups(session: Session, signal: AbortSignal): Promise<string[]> {
  session.summary = await session.api.summary(signal).catch(() => session.summary)
  return session.summary.groups.map(({ group }) => group)
}

/** The group as typed if it has a machine, or else one that differs only in case. */
async function groupMeant(session: Session, typed: string, signal: AbortSignal): Promise<string> {
  const { items } = await session.api.listUsers({ group: typed, limit: 1 }, signal)
  if (items.length > 0) return typed
  const spellings = spellingsOf(typed, await currentGroups(session, signal))
  return (await fruitful(session.api, spellings, signal))[0]?.[1] ?? typed
}

export function useSearch(query: Query): Search {
  const session = useSession()
  const text = textIn(query).trim()

  async function load(signal: AbortSignal): Promise<{ readings: Reading[]; group?: string }> {
    const group = query.group && (await groupMeant(session, query.group, signal))
    const groups = group ? undefined : await currentGroups(session, signal)
    const readings = text ? await fruitful(session.api, candidatesFor(text, groups), signal) : []
    return { readings, group }
  }

  // Once, so that a list does not change its meaning while it is looked at.
  const { data, error, isStale } = useLive(queryString({ group: query.group, text }), load, {
    once: true
  })
  const { readings = [], group = query.group } = (!isStale && data) || {}
  const isTyped = Boolean(query.q?.trim())
  const [name, value] = readings[0] ?? ['search', text]
  return {
    readings,
    filter: { group, ...(isTyped && { [name]: value }) },
    isPending: (isTyped || Boolean(query.group)) && (isStale || !(data || error))
  }
}

export function SearchBox({ query }: { query: Query }): VNode {
  return (
    <TextFilter
      label="Search"
      name="q"
      query={{ q: textIn(query) }}
      replaces={NO_SEARCH}
      placeholder="Name, group or address"
    />
  )
}

/** Says so where the Group field stands for a group that is spelled otherwise. */
export function GroupMeant({ query, search }: { query: Query; search: Search }): VNode | null {
  const { group } = search.filter
  if (!query.group || group === query.group) return null
  return (
    <a class="chip" aria-current href={linkTo('machines', { ...query, group })}>
      {LABELS.group} <Text value={group} />
    </a>
  )
}

/** Says how the text was taken, and offers the other ways. */
export function Readings({ query, search }: { query: Query; search: Search }): VNode | null {
  const { readings, filter } = search
  const applied = { ...query, ...filter }
  if (readings.every(([name]) => name === 'search' && applied.search)) return null
  return (
    <div class="chips" role="group" aria-label="Ways to search">
      {readings.map(([name, value]) => (
        <a
          key={name + value}
          class="chip"
          aria-current={applied[name] === value}
          href={linkTo('machines', { ...query, ...NO_SEARCH, after: undefined, [name]: value })}
        >
          {LABELS[name]} <Text value={value} />
        </a>
      ))}
    </div>
  )
}
