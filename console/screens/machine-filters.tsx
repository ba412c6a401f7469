import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { SEEN_LABELS } from '../../core/users/seen-buckets.js'
import type { Where } from '../../client/admin.js'
import type { Query } from '../api.js'
import { ChoiceFilter, type Choices, Field, TextFilter } from '../parts/fields.js'
import { linkTo, refine } from '../place.js'

export const SEEN_LATELY = 'hour,day'
export const SILENT = 'week,earlier,never'

const USUAL = ['prefix', 'group', 'active', 'seen', 'unseen_for']
const RARER = ['refused', 'old_password_in_use', 'scope', 'joined_with', 'created_after']
const BOOLEANS = ['active', 'old_password_in_use']

const SEEN: Choices = [
  [SEEN_LATELY, 'In the last 24 hours'],
  [SILENT, 'Not in 24 hours'],
  ...Object.entries(SEEN_LABELS)
]
const SPANS: Choices = [
  ['1h', 'An hour or more'],
  ['1d', 'A day or more'],
  ['7d', '7 days or more'],
  ['30d', '30 days or more'],
  ['90d', '90 days or more']
]

function either(yes: string, no: string): Choices {
  return [
    ['true', yes],
    ['false', no]
  ]
}

/** The list and its changes both go by these, so a change picks what the list shows. */
export function filtersIn(query: Query): Query {
  const given = [...USUAL, ...RARER].filter((name) => query[name])
  return Object.fromEntries(given.map((name) => [name, query[name]]))
}

/** Undefined where a filter is one that the API takes in lists only. */
export function whereOf(filters: Query): Where | undefined {
  if (filters.seen || filters.refused) return undefined
  const entries = Object.entries(filters).map(([name, text]) => {
    return [name, BOOLEANS.includes(name) ? text === 'true' : text]
  })
  return entries.length === 0 ? { all: true } : Object.fromEntries(entries)
}

function RarerFilters({ query }: { query: Query }): VNode {
  const chooseDay = (day: string): void => refine({ created_after: day && `${day}T00:00:00Z` })
  return (
    <>
      <ChoiceFilter
        label="Latest login"
        name="refused"
        query={query}
        choices={either('Refused', 'Not refused')}
      />
      <ChoiceFilter
        label="Old password"
        name="old_password_in_use"
        query={query}
        choices={either('In use', 'Not in use')}
      />
      <TextFilter label="Scope" name="scope" query={query} />
      <TextFilter label="Join key id" name="joined_with" query={query} />
      <Field
        label="Created since (UTC)"
        type="date"
        defaultValue={query.created_after?.slice(0, 10) ?? ''}
        onChange={(event) => chooseDay(event.currentTarget.value)}
      />
    </>
  )
}

export function MachineFilters({ query }: { query: Query }): VNode {
  const [wantsMore, setWantsMore] = useState(false)
  const isRarerSet = RARER.some((name) => query[name])
  const showsMore = wantsMore || isRarerSet
  const isFiltered = Object.keys(filtersIn(query)).length > 0
  return (
    <div class="filters" role="search" onInput={() => setWantsMore(showsMore)}>
      <TextFilter label="Search" name="prefix" query={query} placeholder="Name starts with" />
      <TextFilter label="Group" name="group" query={query} placeholder="Any" list="groups" />
      <ChoiceFilter
        label="State"
        name="active"
        query={query}
        choices={either('Not banned', 'Banned')}
      />
      <ChoiceFilter label="Last seen" name="seen" query={query} choices={SEEN} />
      <ChoiceFilter label="Silent for" name="unseen_for" query={query} choices={SPANS} />
      {showsMore && <RarerFilters query={query} />}
      <div class="links">
        {!isRarerSet && (
          <button class="link" aria-expanded={showsMore} onClick={() => setWantsMore(!showsMore)}>
            {showsMore ? 'Fewer filters' : 'More filters'}
          </button>
        )}
        {isFiltered && (
          <a href={linkTo('machines')} onClick={() => setWantsMore(false)}>
            Clear filters
          </a>
        )}
      </div>
    </div>
  )
}
