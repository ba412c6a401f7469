import type { VNode } from 'preact'
import { useRef, useState } from 'preact/hooks'
import type { CredentialsReply } from '../../core/api/replies.js'
import { Dialog } from '../parts/dialog.js'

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
  return (
    <Dialog title={title} onClose={onClose}>
      <p>{advice}</p>
      {Object.entries(values).map(([label, value]) => (
        <Copyable key={label} label={label} value={value} />
      ))}
      <div class="actions">
        <button class="primary" onClick={onClose}>
          Done
        </button>
      </div>
    </Dialog>
  )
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
