import type { ComponentChildren, VNode } from 'preact'
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks'
import { messageOf, type Query } from '../api.js'
import { rememberFocus } from '../focus.js'
import { stopWaiting } from '../send.js'
import { Problem } from './text.js'

interface Props {
  title: string
  onClose: () => void
  children: ComponentChildren
}

interface DialogProps extends Props {
  isBusy?: boolean
  /** `onClose` only asks, so Back must not leave the screen. */
  staysOpen?: boolean
}

export function Dialog({ title, onClose, children, isBusy, staysOpen }: DialogProps): VNode {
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

  const [opened] = useState({ state: history.state, address: location.href })
  useLayoutEffect(() => {
    function onBack(): void {
      // This comes before hashchange, so the screen never learns of it.
      if (isBusy || staysOpen) history.pushState(opened.state, '', opened.address)
      if (!isBusy) onClose()
    }
    addEventListener('popstate', onBack)
    return () => removeEventListener('popstate', onBack)
  })

  function afterClosing(): void {
    if (!dialog.current?.isConnected) return
    // The reply that is on its way may hold a secret that is shown only once.
    if (isBusy || staysOpen) dialog.current.showModal()
    if (!isBusy) onClose()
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
  /** Shown beside the buttons, where no scrolling hides it. */
  warning?: ComponentChildren
  onInput?: (form: HTMLFormElement) => void
  /** Gets the fields that are not empty, without stray spaces. */
  onSubmit: (fields: Query) => Promise<void>
}

export function filledIn(form: HTMLFormElement): Query {
  const entries = [...new FormData(form)].filter(([, value]) => value !== '')
  return Object.fromEntries(entries) as Query
}

/** `user` names a machine that exists. Without its spaces it could name another. */
function trimmed(fields: Query): Query {
  const entries = Object.entries(fields).map(([name, text]) => {
    return [name, name === 'user' ? text : text?.trim()]
  })
  return Object.fromEntries(entries.filter(([, text]) => text !== ''))
}

/** Stays in view where the dialog scrolls. */
export function Foot(props: { notes: ComponentChildren; children: ComponentChildren }): VNode {
  return (
    <div class="foot">
      {props.notes}
      <div class="actions">{props.children}</div>
    </div>
  )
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
    await onSubmit(trimmed(filledIn(event.target as HTMLFormElement))).catch((cause) => {
      setError(messageOf(cause, event.target as HTMLFormElement))
    })
    setBusy(false)
  }

  return (
    <Dialog title={title} onClose={onClose} isBusy={isBusy}>
      <form onSubmit={submit} onInput={(event) => props.onInput?.(event.currentTarget)}>
        {children}
        <Foot
          notes={
            <>
              {props.warning}
              <Problem message={error} />
            </>
          }
        >
          <button type="button" onClick={isBusy ? stopWaiting : onClose}>
            {isBusy ? 'Stop waiting' : 'Cancel'}
          </button>
          <button class={isDangerous ? 'danger' : 'primary'} aria-disabled={isBusy || !isReady}>
            {isBusy ? 'Working…' : action}
          </button>
        </Foot>
      </form>
    </Dialog>
  )
}
