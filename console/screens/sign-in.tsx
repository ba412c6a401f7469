import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { messageOf } from '../api.js'
import { filledIn } from '../parts/dialog.js'
import { Field } from '../parts/fields.js'
import { SignOut } from '../parts/sign-out.js'
import { Brand, Problem } from '../parts/text.js'
import type { Credentials } from '../session-calls.js'

interface Props {
  /** Why the last session ended, or none could be found. */
  reason: string | undefined
  onSubmit: (credentials: Credentials) => Promise<void>
}

function PasswordFields(): VNode {
  return (
    <>
      <Field label="Name" name="name" autocomplete="username" required />
      <Field
        label="Password"
        name="password"
        type="password"
        autocomplete="current-password"
        required
      />
    </>
  )
}

export function SignIn({ reason, onSubmit }: Props): VNode {
  const [error, setError] = useState(reason)
  const [isBusy, setBusy] = useState(false)
  const [isByKey, setByKey] = useState(false)
  const form = useRef<HTMLFormElement>(null)
  useEffect(() => setError(reason), [reason])
  useEffect(() => {
    document.title = 'Sign in · fleet-auth'
    const isTyping = document.activeElement instanceof HTMLInputElement
    if (!isTyping) form.current?.querySelector('input')?.focus()
  }, [isByKey])

  async function submit(event: SubmitEvent): Promise<void> {
    event.preventDefault()
    if (isBusy) return
    const { name = '', password = '', key = '' } = filledIn(event.target as HTMLFormElement)
    setBusy(true)
    setError(undefined)
    const credentials = isByKey ? { key: key.trim() } : { name: name.trim(), password }
    await onSubmit(credentials).catch((cause) => setError(messageOf(cause)))
    setBusy(false)
  }

  function switchWay(): void {
    setError(undefined)
    setByKey(!isByKey)
  }

  return (
    <main class="sign-in">
      <form ref={form} class="card" onSubmit={submit}>
        <h1>
          <Brand />
        </h1>
        {isByKey ? (
          <Field label="API key" name="key" type="password" required />
        ) : (
          <PasswordFields />
        )}
        <Problem message={error} />
        <button class="primary" aria-disabled={isBusy}>
          {isBusy ? 'Signing in…' : 'Sign in'}
        </button>
        <button type="button" class="quiet" onClick={switchWay}>
          {isByKey ? 'Use a password' : 'Use an API key'}
        </button>
        <small>For admins and viewers. This browser stays signed in for up to 12 hours.</small>
      </form>
    </main>
  )
}

/** The form would suggest that nobody is signed in, and a person might walk away. */
export function HeldUp(props: { cause: string; onSignOut: () => Promise<void> }): VNode {
  const [problem, setProblem] = useState<string>()
  return (
    <main class="sign-in">
      <div class="card">
        <h1>
          <Brand />
        </h1>
        <p>You are signed in, but the console could not be loaded. It keeps trying.</p>
        <Problem message={problem ?? props.cause} />
        <SignOut onSignOut={props.onSignOut} onProblem={setProblem} />
      </div>
    </main>
  )
}
