import type { VNode } from 'preact'
import { useLayoutEffect, useRef, useState } from 'preact/hooks'
import type { CredentialsReply } from '../../core/api/replies.js'
import { relativeTime, timeIn } from '../../core/text/display.js'
import { Dialog, Foot } from '../parts/dialog.js'

interface Props {
  title: string
  advice: string
  values: Record<string, string>
  onClose: () => void
}

function Copyable({ label, value }: { label: string; value: string }): VNode {
  const [outcome, setOutcome] = useState('Copy')
  const text = useRef<HTMLElement>(null)

  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(value)
      setOutcome('Copied')
    } catch {
      // A browser may refuse its clipboard.
      if (text.current) getSelection()?.selectAllChildren(text.current)
      setOutcome('Selected')
    }
  }

  return (
    <div class="copyable" role="group" aria-label={label}>
      <span>{label}</span>
      <button onClick={copy} aria-live="polite">
        {outcome}
      </button>
      <code ref={text}>{value}</code>
    </div>
  )
}

/** Shows what the server will never tell again. */
export function Secrets({ title, advice, values, onClose }: Props): VNode {
  const [isAsking, setAsking] = useState(false)
  useLayoutEffect(() => {
    const askFirst = (event: Event): void => event.preventDefault()
    addEventListener('beforeunload', askFirst)
    return () => removeEventListener('beforeunload', askFirst)
  }, [])

  const question = isAsking && (
    <p class="caution" role="alert">
      Have you saved this? It cannot be shown again. If you have, press Done.
    </p>
  )
  return (
    <Dialog title={title} staysOpen onClose={() => setAsking(true)}>
      <p>{advice}</p>
      {Object.entries(values).map(([label, value]) => (
        <Copyable key={label} label={label} value={value} />
      ))}
      <Foot notes={question}>
        <button class="primary" onClick={onClose}>
          Done
        </button>
      </Foot>
    </Dialog>
  )
}

export function expiryOf({ expires_at: time }: { expires_at: string | null }): string {
  if (time === null) return 'It works until it is revoked.'
  return `It works until ${timeIn(time).toLocaleString()} (${relativeTime(time)}).`
}

export function PasswordShown(props: { made: CredentialsReply; onClose: () => void }): VNode {
  return (
    <Secrets
      title="Give these to the machine"
      advice="The password is shown only now."
      values={{ Name: props.made.user, Password: props.made.password }}
      onClose={props.onClose}
    />
  )
}
