import type { ComponentChildren, VNode } from 'preact'
import { useEffect } from 'preact/hooks'
import { queryString } from '../../client/transport.js'
import type { Page } from '../../core/types.js'
import type { Api, Query } from '../api.js'
import { linkTo, type Screen } from '../hash-route.js'
import { useSession } from '../session.js'
import { type Live, useLive } from '../use-live.js'
import { Problem } from './text.js'

const PAGE_SIZE = '50'
const EMPTIED = 'Nothing is left on this page. Go back to an earlier one.'

/** A cursor leads only forwards, so each page's link is mapped to those that led there. */
const trails = new Map<string, string[]>()

function trailTo(link: string): string[] {
  return trails.get(link) ?? (history.state?.here === link ? history.state.trail : [])
}

type List = 'listUsers' | 'listJoinKeys' | 'listApiKeys' | 'listChanges'
type PageOf<Name extends List> = Awaited<ReturnType<Api[Name]>>

type LivePage<Data> = Live<Data> & { isFirst: boolean }

export function usePage<Name extends List>(list: Name, query: Query): LivePage<PageOf<Name>> {
  const { api } = useSession()
  const live = useLive(list + queryString(query), (signal) => {
    return api[list]({ limit: PAGE_SIZE, ...query }, signal) as Promise<PageOf<Name>>
  })
  return { ...live, isFirst: !query.after }
}

interface Props<Item> {
  live: Live<Page<Item>> & { isFirst?: boolean }
  whenEmpty: ComponentChildren
  children: (items: Item[]) => ComponentChildren
}

/** One page of a list, or why there is none. */
export function Listing<Item>({ live, whenEmpty, children }: Props<Item>): VNode {
  const { data, error, isStale, isFirst = true } = live
  return (
    <>
      <Problem message={error} />
      {data === undefined && error === undefined && <p class="card empty">Loading…</p>}
      {data && (
        <div class="card" aria-busy={isStale}>
          {data.items.length > 0 ? (
            children(data.items)
          ) : (
            <div class="empty">{isFirst ? whenEmpty : EMPTIED}</div>
          )}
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
  const here = linkTo(screen, query)
  const first = linkTo(screen, { ...query, after: undefined })
  const trail = here === first ? [] : trailTo(here)
  // The browser's history keeps it through a reload.
  useEffect(() => history.replaceState({ here, trail }, ''), [here])

  const after = live.isStale ? undefined : live.data?.next
  if (after === undefined && !query.after) return null

  const step = (label: string, link: string | undefined, itsTrail: string[]): VNode => {
    if (!link) return <button disabled>{label}</button>
    return (
      <a class="button" href={link} onClick={() => trails.set(link, itsTrail)}>
        {label}
      </a>
    )
  }
  const isCounted = (trail[0] ?? here) === first
  return (
    <nav class="pager" aria-label="Pages">
      {isCounted && <span class="faint">Page {trail.length + 1}</span>}
      {query.after && step('First', first, [])}
      {step('Previous', trail.at(-1), trail.slice(0, -1))}
      {step('Next', after && linkTo(screen, { ...query, after }), [...trail, here])}
    </nav>
  )
}
