import type { ComponentChildren, VNode } from 'preact'
import { queryString } from '../../client/transport.js'
import type { Page } from '../../core/types.js'
import type { Api, Query } from '../api.js'
import { linkTo, type Screen } from '../place.js'
import { useSession } from '../session.js'
import { type Live, useLive } from '../use-live.js'
import { Problem } from './text.js'

const PAGE_SIZE = '50'

/** A cursor leads only forwards, so each page's link is mapped to the one that led there. */
const pageBefore = new Map<string, string>()

type List = 'listUsers' | 'listJoinKeys' | 'listApiKeys' | 'listChanges'
type PageOf<Name extends List> = Awaited<ReturnType<Api[Name]>>

export function usePage<Name extends List>(list: Name, query: Query): Live<PageOf<Name>> {
  const { api } = useSession()
  return useLive(list + queryString(query), (signal) => {
    return api[list]({ limit: PAGE_SIZE, ...query }, signal) as Promise<PageOf<Name>>
  })
}

interface Props<Item> {
  live: Live<Page<Item>>
  whenEmpty: ComponentChildren
  children: (items: Item[]) => ComponentChildren
}

/** One page of a list, or why there is none. */
export function Listing<Item>({ live, whenEmpty, children }: Props<Item>): VNode {
  const { data, error, isStale } = live
  return (
    <>
      <Problem message={error} />
      {data === undefined && error === undefined && <p class="card empty">Loading…</p>}
      {data && (
        <div class="card" aria-busy={isStale}>
          {data.items.length > 0 ? children(data.items) : <div class="empty">{whenEmpty}</div>}
        </div>
      )}
    </>
  )
}

export function Pager(props: {
  screen: Screen
  query: Query
  live: Live<Page<unknown>>
}): VNode | null {
  const { screen, query, live } = props
  const after = live.isStale ? undefined : live.data?.next
  if (after === undefined && !query.after) return null

  const here = linkTo(screen, query)
  const next = after && linkTo(screen, { ...query, after })
  const previous = query.after && pageBefore.get(here)
  return (
    <nav class="pager" aria-label="Pages">
      {query.after && (
        <a class="button" href={linkTo(screen, { ...query, after: undefined })}>
          First
        </a>
      )}
      {previous && (
        <a class="button" href={previous}>
          Previous
        </a>
      )}
      {next && (
        <a class="button" href={next} onClick={() => pageBefore.set(next, here)}>
          Next
        </a>
      )}
    </nav>
  )
}
