import type { VNode } from 'preact'
import { useEffect, useRef, useState } from 'preact/hooks'
import { Api, messageOf } from '../api.js'
import { filledIn } from '../parts/dialog.js'
import { Field } from '../parts/fields.js'
import { Brand, Problem } from '../parts/text.js'
import type { Session } from '../session.js'

export type SignedIn = Pick<Session, 'api' | 'name' | 'summary'>

interface Props {
  /** Why the last session ended, unless it was signed out. */
  refusal: string | undefined
  onSignedIn: (signedIn: SignedIn) => void
}

export function SignIn({ refusal, onSignedIn }: Props): VNode {
  const [error, setError] = useState(refusal)
  const [isBusy, setBusy] = useState(false)
  const form = useRef<HTMLFormElement>(null)
  useEffect(() => {
    document.title = 'Sign in · fleet-auth'
    if (document.activeElement === document.body) form.current?.querySelector('input')?.focus()
  }, [])

  async function submit(event: SubmitEvent): Promise<void> {
    event.preventDefault()
    if (isBusy) return
    const { name = '', password = '' } = filledIn(event.target as HTMLFormElement)
    const api = new Api(name.trim(), password)
    setBusy(true)
    try {
      onSignedIn({ api, name: name.trim(), summary: await api.summary() })
    } catch (cause) {
      setError(messageOf(cause))
      setBusy(false)
    }
  }

  return (
    <main class="sign-in">
      <form ref={form} class="card" onSubmit={submit}>
        <h1>
          <Brand />
        </h1>
        <Field label="Name" name="name" autocomplete="username" required />
        <Field
          label="Password"
          name="password"
          type="password"
          autocomplete="current-password"
          required
        />
        <Problem message={error} />
        <button class="primary" aria-disabled={isBusy}>
          {isBusy ? 'Signing in…' : 'Sign in'}
        </button>
        <small>For admins and viewers. The password is not stored, so a reload asks again.</small>
      </form>
    </main>
  )
}
