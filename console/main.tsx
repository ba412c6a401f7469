import { render, type VNode } from 'preact'
import { useEffect, useState } from 'preact/hooks'
import { type SignedIn, SignIn } from './screens/sign-in.js'
import { type Session, SessionContext } from './session.js'
import { Shell } from './shell.js'
import './styles/index.css'

const NOTICE_MS = 6000

function App(): VNode {
  const [session, setSession] = useState<Session>()
  const [refusal, setRefusal] = useState<string>()
  const [notice, setNotice] = useState<{ text: string }>()

  useEffect(() => {
    const timer = setTimeout(() => setNotice(undefined), NOTICE_MS)
    return () => clearTimeout(timer)
  }, [notice])

  function signOut(reason?: string): void {
    setRefusal(reason)
    setNotice(undefined)
    setSession(undefined)
  }

  function begin(signedIn: SignedIn): void {
    signedIn.api.onRefused = signOut
    const isAdmin = signedIn.summary.role === 'admin'
    setSession({ ...signedIn, isAdmin, notify: (text) => setNotice({ text }) })
  }

  if (session === undefined) return <SignIn refusal={refusal} onSignedIn={begin} />
  return (
    <SessionContext.Provider value={session}>
      <Shell onSignOut={() => signOut()} />
      <div role="status">{notice && <p class="notice">{notice.text}</p>}</div>
    </SessionContext.Provider>
  )
}

render(<App />, document.body)
