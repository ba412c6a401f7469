// The frame around every screen, and which screen an address shows.
import type { VNode } from 'preact'
import { useEffect, useRef } from 'preact/hooks'
import { visibleText } from '../core/text/look-alikes.js'
import type { Query } from './api.js'
import { Brand } from './parts/text.js'
import { linkTo, type Screen, usePlace } from './place.js'
import { Audit } from './screens/audit.js'
import { Keys } from './screens/keys.js'
import { Machine } from './screens/machine.js'
import { Machines } from './screens/machines.js'
import { Overview } from './screens/overview.js'
import { useSession } from './session.js'

interface Entry {
  title: string
  View: (props: { query: Query }) => VNode
}

const SCREENS: Record<Screen, Entry> = {
  overview: { title: 'Overview', View: Overview },
  machines: { title: 'Machines', View: Machines },
  machine: {
    title: 'Machine',
    View: ({ query: { name = '' } }) => <Machine key={name} name={name} />
  },
  keys: { title: 'Join keys', View: Keys },
  audit: { title: 'Audit', View: Audit }
}
const TABS: Screen[] = ['overview', 'machines', 'keys', 'audit']

export function Shell({ onSignOut }: { onSignOut: () => void }): VNode {
  const { name, isAdmin, summary } = useSession()
  const place = usePlace()
  const screen = Object.hasOwn(SCREENS, place.screen) ? (place.screen as Screen) : 'overview'
  const { title, View } = SCREENS[screen]
  const currentTab = screen === 'machine' ? 'machines' : screen
  const main = useRef<HTMLElement>(null)

  // As a new page would, for those who use a keyboard or a screen reader.
  useEffect(() => {
    document.title = `${title} · fleet-auth`
    main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [screen, place.query.after])

  return (
    <>
      <header class="top">
        <Brand />
        <nav aria-label="Screens">
          {TABS.map((tab) => (
            <a key={tab} href={linkTo(tab)} aria-current={tab === currentTab ? 'page' : undefined}>
              {SCREENS[tab].title}
            </a>
          ))}
        </nav>
        <div class="account">
          <bdi>{visibleText(name)}</bdi>
          {!isAdmin && <span class="tag">viewer</span>}
          <button class="quiet" onClick={onSignOut}>
            Sign out
          </button>
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        <View query={place.query} />
      </main>
      <datalist id="groups">
        {summary.groups.map(({ group }) => (
          <option key={group} value={group} label={visibleText(group)} />
        ))}
      </datalist>
    </>
  )
}
