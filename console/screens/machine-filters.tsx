import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { snakeCase } from '../../core/api/spelling.js'
import { FILTERS, LIST_FILTERS, WHERE_FILTERS } from '../../core/users/filter-table.js'
import { SEEN_LABELS, type SeenBucket } from '../../core/users/seen-buckets.js'
import type { Where } from '../../client/admin.js'
import type { Query } from '../api.js'
import { ChoiceFilter, type Choices, Field, Select, TextFilter } from '../parts/fields.js'
import { Text } from '../parts/text.js'
import { linkTo, refine } from '../hash-route.js'
import { GroupMeant, Readings, type Search, SearchBox } from './machine-search.js'

/** Picks exactly those that the summary calls silent. */
export const SILENT: Query = { active: 'true', unseen_for: '1d' }
const SEEN_LATELY = 'hour,day'

const RARER = ['old_password_in_use', 'scope', 'joined_with', 'agent_version', 'created_after']
const IN_LISTS: string[] = LIST_FILTERS.map(snakeCase)
const IN_WHERE: string[] = WHERE_FILTERS.map(snakeCase)
const BOOLEANS: string[] = LIST_FILTERS.filter((name) => !('value' in FILTERS[name])).map(snakeCase)

/** The first that fits the URL is the one that shows. */
const STATUSES: Record<string, Query> = {
  Live: { active: 'true', seen: SEEN_LATELY },
  Silent: SILENT,
  Refused: { refused: 'true' },
  Stuck: { ended_token_in_use: 'true' },
  Cloned: { cloned: 'true' },
  Banned: { active: 'false' },
  'Not banned': { active: 'true' }
}
const NO_STATUS: Query = Object.fromEntries(
  Object.values(STATUSES).flatMap((filters) => Object.keys(filters).map((name) => [name, '']))
)

const SPANS: Choices = [
  ['1h', 'An hour or more'],
  ['1d', 'A day or more'],
  ['7d', '7 days or more'],
  ['30d', '30 days or more'],
  ['90d', '90 days or more']
]

const seenLabel = (bucket: string): string => SEEN_LABELS[bucket as SeenBucket] ?? bucket

/** A link may hold these, with no field to show them. They must show, as they narrow the list. */
const CHIPS: Record<string, (value: string) => string> = {
  prefix: (start) => `Name starts with ${start}`,
  banned_in: () => 'In one ban',
  seen: (buckets) => `Last seen: ${buckets.split(',').map(seenLabel).join(', or ').toLowerCase()}`,
  unseen_for: (span) => `Not seen for ${span}`,
  active: (value) => (value === 'true' ? 'Not banned' : 'Banned'),
  refused: (value) => (value === 'true' ? 'Refused' : 'Not refused'),
  ended_token_in_use: (value) => (value === 'true' ? 'Stuck' : 'Not stuck'),
  cloned: (value) => (value === 'true' ? 'Cloned' : 'Not cloned'),
  without_ca: () => 'Without a CA'
}

/** The list and its changes both go by these, so a change picks what the list shows. */
export function filtersIn(query: Query): Query {
  const given = IN_LISTS.filter((name) => query[name])
  return Object.fromEntries(given.map((name) => [name, query[name]]))
}

/** Undefined where a change cannot take one of the filters, as it would pick more without it. */
export function whereOf(filters: Query): Where | undefined {
  if (Object.keys(filters).some((name) => !IN_WHERE.includes(name))) return undefined
  const entries = Object.entries(filters).map(([name, text]) => {
    return [name, BOOLEANS.includes(name) ? text === 'true' : text]
  })
  return entries.length === 0 ? { all: true } : Object.fromEntries(entries)
}

function statusIn(query: Query): string {
  // Silence may be of any length.
  const given: Query = { ...query, unseen_for: query.unseen_for && '1d' }
  const fits = (filters: Query): boolean => {
    return Object.entries(filters).every(([name, value]) => given[name] === value)
  }
  return Object.entries(STATUSES).find(([, filters]) => fits(filters))?.[0] ?? 'Any'
}

function StatusFilter({ query }: { query: Query }): VNode {
  const status = statusIn(query)
  const span = query.unseen_for ?? ''
  const isOffered = SPANS.some(([choice]) => choice === span)
  return (
    <>
      <Select
        label="Status"
        name="status"
        choices={['Any', ...Object.keys(STATUSES)].map((name) => [name, name])}
        value={status}
        onChoose={(chosen) => refine({ ...NO_STATUS, ...STATUSES[chosen] })}
      />
      {status === 'Silent' && (
        <Select
          label="Silent for"
          name="unseen_for"
          choices={isOffered ? SPANS : [...SPANS, [span, `${span} or more`]]}
          value={span}
          onChoose={(chosen) => refine({ unseen_for: chosen })}
        />
      )}
    </>
  )
}

function Chips({ query }: { query: Query }): VNode | null {
  const inStatus = STATUSES[statusIn(query)] ?? {}
  const shown = Object.entries(CHIPS).filter(([name]) => query[name] && !(name in inStatus))
  if (shown.length === 0) return null
  return (
    <div class="chips">
      {shown.map(([name, describe]) => (
        <a
          key={name}
          class="chip"
          title="Remove this filter"
          href={linkTo('machines', { ...query, after: undefined, [name]: undefined })}
        >
          <Text value={describe(query[name] as string)} /> <span aria-hidden="true">✕</span>
        </a>
      ))}
    </div>
  )
}

function RarerFilters({ query }: { query: Query }): VNode {
  const chooseDay = (day: string): void => refine({ created_after: day && `${day}T00:00:00Z` })
  return (
    <>
      <TextFilter label="Scope" name="scope" query={query} />
      <TextFilter label="Join key id" name="joined_with" query={query} />
      <TextFilter
        label="Agent version"
        name="agent_version"
        query={query}
        placeholder="0.4.0, not:0.4.0 or none"
      />
      <ChoiceFilter
        label="Old password"
        name="old_password_in_use"
        query={query}
        choices={[
          ['true', 'In use'],
          ['false', 'Not in use']
        ]}
      />
      <Field
        label="Created since (UTC)"
        type="date"
        defaultValue={query.created_after?.slice(0, 10) ?? ''}
        onChange={(event) => chooseDay(event.currentTarget.value)}
      />
    </>
  )
}

export function MachineFilters({ query, search }: { query: Query; search: Search }): VNode {
  const [wantsMore, setWantsMore] = useState(false)
  const isRarerSet = RARER.some((name) => query[name])
  const showsMore = wantsMore || isRarerSet
  const isFiltered = Boolean(query.q) || Object.keys(filtersIn(query)).length > 0
  return (
    <div class="filters" role="search" onInput={() => setWantsMore(showsMore)}>
      <SearchBox query={query} />
      <TextFilter label="Group" name="group" query={query} placeholder="Any" list="groups" />
      <StatusFilter query={query} />
      {showsMore && <RarerFilters query={query} />}
      <div class="links">
        <Readings query={query} search={search} />
        <GroupMeant query={query} search={search} />
        <Chips query={query} />
        {!isRarerSet && (
          <button class="link" aria-expanded={showsMore} onClick={() => setWantsMore(!showsMore)}>
            {showsMore ? 'Fewer filters' : 'More filters'}
          </button>
        )}
        {isFiltered && (
          <a href={linkTo('machines', { sort: query.sort })} onClick={() => setWantsMore(false)}>
            Clear filters
          </a>
        )}
      </div>
    </div>
  )
}
