// One search box for the API's three filters: a part of a name, a group, and an address's start.
import type { VNode } from 'preact'
import type { Api, Query } from '../api.js'
import { TextFilter } from '../parts/fields.js'
import { Text } from '../parts/text.js'
import { linkTo } from '../hash-route.js'
import { useSession } from '../session.js'
import { useLive } from '../use-live.js'

/** One way to take the text, as the filter that it stands for. */
type Reading = [filter: 'search' | 'group' | 'address', value: string]

export interface Search {
  /** Those that find a machine, the likeliest first. */
  readings: Reading[]
  /** What the list is to be narrowed by, beside the filters in the URL. */
  filter: Query
  isPending: boolean
}

const LABELS = { search: 'Name contains', group: 'Group is', address: 'Address starts with' }
const ADDRESS_START = /^(\d{1,3}(\.\d{0,3}){1,3}|[\da-f]{0,4}:[\da-f:.]*)$/i
const MOST_SIMILAR_GROUPS = 4
const NO_SEARCH = { q: undefined, search: undefined, address: undefined }

/** `q` is as typed. The others are in a link, or were chosen. */
const textIn = (query: Query): string => query.q ?? query.search ?? query.address ?? ''

function candidatesFor(text: string, knownGroups: string[] | undefined): Reading[] {
  const lower = text.toLowerCase()
  const similar = knownGroups?.filter((group) => group.toLowerCase().includes(lower)) ?? []
  const isWhole = (group: string): boolean => group.toLowerCase() === lower
  // Only the largest groups are known, so the text itself is tried too.
  const whole = knownGroups ? new Set([text, lower, ...similar.filter(isWhole)]) : []
  const partial = similar.filter((group) => !isWhole(group)).slice(0, MOST_SIMILAR_GROUPS)
  const asGroup = (group: string): Reading => ['group', group]
  const addresses: Reading[] = ADDRESS_START.test(text) ? [['address', lower]] : []
  return [...[...whole].map(asGroup), ...addresses, ['search', text], ...partial.map(asGroup)]
}

async function fruitful(api: Api, candidates: Reading[], signal: AbortSignal): Promise<Reading[]> {
  const findsAny = ([filter, value]: Reading): Promise<boolean> =>
    api.listUsers({ [filter]: value, limit: 1 }, signal).then(
      ({ items }) => items.length > 0,
      // The list itself tells of a failure.
      () => false
    )
  const isByName = ([filter]: Reading): boolean => filter === 'search'
  const others = await Promise.all(candidates.map((each) => !isByName(each) && findsAny(each)))
  // Names are slow to search in a large fleet, so they are tried only where there is a choice.
  const byName = candidates.find(isByName) as Reading
  const hasNames = !others.includes(true) || (await findsAny(byName))
  return candidates.filter((each, index) => (isByName(each) ? hasNames : others[index]))
}

export function useSearch(query: Query): Search {
  const { api, summary } = useSession()
  const text = textIn(query).trim()
  const groups = query.group ? undefined : summary.groups.map(({ group }) => group)
  const load = async (signal: AbortSignal): Promise<Reading[]> => {
    return text === '' ? [] : fruitful(api, candidatesFor(text, groups), signal)
  }
  // Once, so that a list does not change its meaning while it is looked at.
  const { data, isStale } = useLive(`${Boolean(groups)} ${text}`, load, { once: true })
  const readings = (!isStale && data) || []
  if (!query.q?.trim()) return { readings, filter: {}, isPending: false }
  const [name, value] = readings[0] ?? ['search', text]
  return { readings, filter: { [name]: value }, isPending: readings.length === 0 }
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
