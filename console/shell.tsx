// The frame around every screen, and which screen an address shows.
import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { visibleText } from '../core/text/look-alikes.js'
import type { Query } from './api.js'
import { Age } from './parts/age.js'
import { SignOut } from './parts/sign-out.js'
import { Brand, Problem } from './parts/text.js'
import { linkTo, type Screen, useHashRoute } from './hash-route.js'
import { ApiKeys } from './screens/api-keys.js'
import { Audit } from './screens/audit.js'
import { Keys } from './screens/keys.js'
import { Machine } from './screens/machine.js'
import { Machines } from './screens/machines.js'
import { Overview } from './screens/overview.js'
import { Trusts } from './screens/trusts.js'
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
  trusts: { title: 'Trusts', View: Trusts },
  'api-keys': { title: 'API keys', View: ApiKeys },
  audit: { title: 'Audit', View: Audit }
}
const TABS: Screen[] = ['overview', 'machines', 'keys', 'trusts', 'api-keys', 'audit']

export function Shell({ onSignOut }: { onSignOut: () => Promise<void> }): VNode {
  const { name, isAdmin, hasApiKeys, hasTrusts, summary } = useSession()
  const [problem, setProblem] = useState<string>()
  const tabs = TABS.filter(
    (tab) => (hasApiKeys || tab !== 'api-keys') && (hasTrusts || tab !== 'trusts')
  )
  const route = useHashRoute()
  const screen = Object.hasOwn(SCREENS, route.screen) ? (route.screen as Screen) : 'overview'
  const { title, View } = SCREENS[screen]
  const currentTab = screen === 'machine' ? 'machines' : screen
  const main = useRef<HTMLElement>(null)

  // As a new page would, for those who use a keyboard or a screen reader.
  useEffect(() => {
    document.title = `${title} · fleet-auth`
    main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [screen, route.query.after, route.query.batch])

  return (
    <>
      <header class="top">
        <Brand />
        <nav aria-label="Screens">
          {tabs.map((tab) => (
            <a key={tab} href={linkTo(tab)} aria-current={tab === currentTab ? 'page' : undefined}>
              {SCREENS[tab].title}
            </a>
          ))}
        </nav>
        <div class="account">
          <bdi>{visibleText(name)}</bdi>
          {!isAdmin && <span class="tag">viewer</span>}
          <SignOut onSignOut={onSignOut} onProblem={setProblem} />
        </div>
      </header>
      <main ref={main} tabIndex={-1}>
        <Age />
        <Problem message={problem} />
        <View query={route.query} />
      </main>
      <datalist id="groups">
        {summary.groups.map(({ group }) => (
          <option key={group} value={group} label={visibleText(group)} />
        ))}
      </datalist>
    </>
  )
}
