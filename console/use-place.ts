// Back finds a list where it was left. The browser tries that too early, before the rows are there.
import { useLayoutEffect, useRef } from 'preact/hooks'
import { isRevisit } from './hash-route.js'

/** `link` is that of the row that last had the focus. */
let latest: { key?: string; top: number; link?: string } = { top: 0 }

export function usePlace(key: string, hasRows: boolean): void {
  const returnsTo = useRef(isRevisit() && latest.key === key ? latest : undefined)

  useLayoutEffect(() => {
    if (!hasRows) return undefined
    if (returnsTo.current) {
      const { top, link } = returnsTo.current
      const links = [...document.querySelectorAll<HTMLAnchorElement>('tbody a.name')]
      links.find(({ href }) => href === link)?.focus({ preventScroll: true })
      scrollTo(0, top)
      returnsTo.current = undefined
    }

    function note(): void {
      const row = document.activeElement?.closest('tr')
      latest = { key, top: scrollY, link: row?.querySelector<HTMLAnchorElement>('a.name')?.href }
    }

    const aborter = new AbortController()
    const { signal } = aborter
    for (const type of ['scroll', 'focusin']) addEventListener(type, note, { signal })
    note()
    return () => aborter.abort()
  }, [key, hasRows])
}
