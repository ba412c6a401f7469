// Where the focus goes after a dialog. Its opener may be gone by then, or go with the next reload.
const CONTROLS = 'a[href], button:enabled, input:enabled, select:enabled, textarea:enabled'

/** The element, and all that it sits in below the body, innermost first. */
function surroundingsOf(element: Element | null): HTMLElement[] {
  if (!(element instanceof HTMLElement) || element === document.body) return []
  return [element, ...surroundingsOf(element.parentElement)]
}

function focusNearest(surroundings: HTMLElement[]): void {
  const main = document.querySelector('main')
  const connected = [...surroundings, main].filter((element) => element?.isConnected === true)
  const controls = connected.flatMap((element) => {
    if (element?.matches(CONTROLS)) return [element]
    return [...(element?.querySelectorAll<HTMLElement>(CONTROLS) ?? [])]
  })
  // One that is hidden on a phone does not take it.
  for (const control of [...controls, main]) {
    control?.focus({ preventScroll: true })
    if (document.activeElement === control) return
  }
}

/** Until the user moves on, mends the focus whenever what has it is removed. */
function keepFocus(): void {
  const holder = document.activeElement
  const surroundings = surroundingsOf(holder)
  const observer = new MutationObserver(() => {
    if (document.activeElement === holder) return
    observer.disconnect()
    if (holder?.isConnected || document.activeElement !== document.body) return
    focusNearest(surroundings)
    keepFocus()
  })
  observer.observe(document.body, { childList: true, subtree: true })
}

/** Call it before a dialog opens, and what it returns once the dialog has closed. */
export function rememberFocus(): () => void {
  const surroundings = surroundingsOf(document.activeElement)
  return () => {
    focusNearest(surroundings)
    keepFocus()
  }
}
