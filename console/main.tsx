import { render, type VNode } from 'preact'
import { useMemo, useState } from 'preact/hooks'
import { Notice, type News } from './parts/notice.js'
import { HeldUp, SignIn } from './screens/sign-in.js'
import { SessionContext, type SignedIn } from './session.js'
import { Shell } from './shell.js'
import { useSignIn } from './use-sign-in.js'
import './styles/index.css'

function Console(props: { signedIn: SignedIn; onSignOut: () => Promise<void> }): VNode {
  const { signedIn, onSignOut } = props
  const [news, setNews] = useState<News>()
  const session = useMemo(() => {
    return { ...signedIn, notify: (text: string, banBatch?: string) => setNews({ text, banBatch }) }
  }, [signedIn])

  return (
    <SessionContext.Provider value={session}>
      <Shell onSignOut={onSignOut} />
      <Notice news={news} onEnd={() => setNews(undefined)} />
    </SessionContext.Provider>
  )
}

function App(): VNode {
  const { state, signIn, signOut } = useSignIn()
  if (state === undefined) return <main class="sign-in faint">Loading…</main>
  const { signedIn, reason, holdUp } = state
  if (holdUp !== undefined) return <HeldUp cause={holdUp} onSignOut={signOut} />
  if (signedIn === undefined) return <SignIn reason={reason} onSubmit={signIn} />
  return <Console signedIn={signedIn} onSignOut={signOut} />
}

render(<App />, document.body)
