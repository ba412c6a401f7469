import type { ComponentChildren, VNode } from 'preact'
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks'
import { messageOf, type Query } from '../api.js'
import { rememberFocus } from '../focus.js'
import { Problem } from './text.js'

interface Props {
  title: string
  onClose: () => void
  children: ComponentChildren
}

export function Dialog({ title, onClose, children, isBusy }: Props & { isBusy?: boolean }): VNode {
  const dialog = useRef<HTMLDialogElement>(null)
  const titleId = useId()
  useLayoutEffect(() => {
    const element = dialog.current
    const returnFocus = rememberFocus()
    element?.showModal()
    return () => {
      element?.close()
      returnFocus()
    }
  }, [])

  function afterClosing(): void {
    if (!dialog.current?.isConnected) return
    // The reply that is on its way may hold a secret that is shown only once.
    if (isBusy) dialog.current.showModal()
    else onClose()
  }

  /** The browser tells of a close a frame late, when a quick key may have asked for the next. */
  function onEscape(event: Event): void {
    event.preventDefault()
    if (!isBusy) onClose()
  }

  return (
    <dialog ref={dialog} aria-labelledby={titleId} onCancel={onEscape} onClose={afterClosing}>
      <h2 id={titleId}>{title}</h2>
      {children}
    </dialog>
  )
}

interface FormProps extends Props {
  action: string
  isDangerous?: boolean
  isReady?: boolean
  /** Gets the fields that are not empty. */
  onSubmit: (fields: Query) => Promise<void>
}

export function filledIn(form: HTMLFormElement): Query {
  const entries = [...new FormData(form)].filter(([, value]) => value !== '')
  return Object.fromEntries(entries) as Query
}

export function FormDialog(props: FormProps): VNode {
  const { title, action, isDangerous, isReady = true, onSubmit, onClose, children } = props
  const [isBusy, setBusy] = useState(false)
  const [error, setError] = useState<string>()

  async function submit(event: SubmitEvent): Promise<void> {
    event.preventDefault()
    if (isBusy || !isReady) return
    setBusy(true)
    setError(undefined)
    await onSubmit(filledIn(event.target as HTMLFormElement)).catch((cause) => {
      setError(messageOf(cause))
    })
    setBusy(false)
  }

  return (
    <Dialog title={title} onClose={onClose} isBusy={isBusy}>
      <form onSubmit={submit}>
        {children}
        <Problem message={error} />
        <div class="actions">
          <button type="button" disabled={isBusy} onClick={onClose}>
            Cancel
          </button>
          <button class={isDangerous ? 'danger' : 'primary'} aria-disabled={isBusy || !isReady}>
            {isBusy ? 'Working…' : action}
          </button>
        </div>
      </form>
    </Dialog>
  )
}
