import type { VNode } from 'preact'
import { useState } from 'preact/hooks'
import { messageOf } from '../messages.js'

interface Props {
  onSignOut: () => Promise<void>
  onProblem: (message: string | undefined) => void
}

const STILL_SIGNED_IN = 'Signing out failed, so you may still be signed in. Try again.'

export function SignOut({ onSignOut, onProblem }: Props): VNode {
  const [isBusy, setBusy] = useState(false)

  async function signOut(): Promise<void> {
    if (isBusy) return
    setBusy(true)
    onProblem(undefined)
    await onSignOut().catch((error) => onProblem(`${STILL_SIGNED_IN} ${messageOf(error)}`))
    setBusy(false)
  }

  return (
    <button class="quiet" aria-disabled={isBusy} onClick={signOut}>
      {isBusy ? 'Signing out…' : 'Sign out'}
    </button>
  )
}
