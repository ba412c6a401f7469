// The screen and its filters are in the URL's fragment, which needs no route on the server.
import { useEffect, useState } from 'preact/hooks'
import { queryString } from '../client/transport.js'
import type { Query } from './api.js'

export type Screen = 'overview' | 'machines' | 'machine' | 'keys' | 'trusts' | 'api-keys' | 'audit'

export interface HashRoute {
  screen: string
  query: Query
}

const FRAGMENT = /^#\/([^?]*)(.*)$/

export function linkTo(screen: Screen, query: Query = {}): string {
  return `#/${screen}${queryString(query)}`
}

function currentHashRoute(): HashRoute {
  const [, screen = '', search = ''] = FRAGMENT.exec(location.hash) ?? []
  return { screen, query: Object.fromEntries(new URLSearchParams(search)) }
}

/** Changes filters, and goes back to the first page. Back then skips each letter that was typed. */
export function refine(changes: Query): void {
  const { screen, query } = currentHashRoute()
  const link = linkTo(screen as Screen, { ...query, after: undefined, ...changes })
  // location.replace() would look like Back to an open dialog.
  history.replaceState(null, '', link)
  dispatchEvent(new HashChangeEvent('hashchange'))
}

/** Whether Back or Forward led to this list. Its pager has then left a state in the history. */
export function isRevisit(): boolean {
  return history.state !== null
}

export function useHashRoute(): HashRoute {
  const [route, setRoute] = useState(currentHashRoute)
  useEffect(() => {
    const follow = (): void => setRoute(currentHashRoute())
    addEventListener('hashchange', follow)
    follow()
    return () => removeEventListener('hashchange', follow)
  }, [])
  return route
}
