import { render, type VNode } from 'preact'
import { useEffect, useMemo, useState } from 'preact/hooks'
import { SignIn } from './screens/sign-in.js'
import { SessionContext, type SignedIn } from './session.js'
import { Shell } from './shell.js'
import { useSignIn } from './use-sign-in.js'
import './styles/index.css'

const NOTICE_MS = 6000

function Console(props: { signedIn: SignedIn; onSignOut: () => Promise<void> }): VNode {
  const { signedIn, onSignOut } = props
  const [notice, setNotice] = useState<{ text: string }>()
  const session = useMemo(() => {
    return { ...signedIn, notify: (text: string) => setNotice({ text }) }
  }, [signedIn])

  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), NOTICE_MS)
    return () => clearTimeout(timer)
  }, [notice])

  return (
    <SessionContext.Provider value={session}>
      <Shell onSignOut={onSignOut} />
      <div role="status">{notice && <p class="notice">{notice.text}</p>}</div>
    </SessionContext.Provider>
  )
}

function App(): VNode {
  const { standing, signIn, signOut } = useSignIn()
  if (standing === undefined) return <main class="sign-in faint">Loading…</main>
  const { signedIn, reason } = standing
  if (signedIn === undefined) return <SignIn reason={reason} onSubmit={signIn} />
  return <Console signedIn={signedIn} onSignOut={signOut} />
}

render(<App />, document.body)
