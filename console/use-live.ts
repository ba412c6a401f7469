import { useEffect, useState } from 'preact/hooks'
import { messageOf } from './api.js'

export interface Live<Data> {
  data: Data | undefined
  error: string | undefined
  /** True while `data` belongs to an earlier key. */
  isStale: boolean
  reload: () => void
}

interface Loaded<Data> {
  key: string
  data?: Data
  error?: string
}

const REFRESH_MS = 5000
/** A large fleet is slow to count. An open page must not keep the database busy. */
const REST_PER_LOAD_TIME = 10

const changes = new EventTarget()

/** After a change, which any part of the page may show. */
export function reloadAll(): void {
  changes.dispatchEvent(new Event('change'))
}

/**
 * Loads whenever `key` changes, and again every few seconds while the page is visible. With `once`,
 * only a load that failed is repeated.
 */
export function useLive<Data>(
  key: string,
  load: (signal: AbortSignal) => Promise<Data>,
  { once = false } = {}
): Live<Data> {
  const [loaded, setLoaded] = useState<Loaded<Data>>()
  const [reloads, setReloads] = useState(0)
  const reload = (): void => setReloads((count) => count + 1)

  useEffect(() => {
    const aborter = new AbortController()
    const { signal } = aborter
    let timer: number | undefined

    function refresh(): void {
      if (!document.hidden) run()
      else document.addEventListener('visibilitychange', run, { once: true, signal })
    }

    async function run(): Promise<void> {
      const began = performance.now()
      const outcome = await load(signal).then(
        (data) => ({ data, error: undefined }),
        (error) => ({ error: messageOf(error) })
      )
      if (signal.aborted) return
      // A failed refresh leaves what was shown.
      setLoaded((before) => ({ ...(before?.key === key && before), key, ...outcome }))
      if (once && !outcome.error) return
      const rest = (performance.now() - began) * REST_PER_LOAD_TIME
      timer = setTimeout(refresh, outcome.error ? REFRESH_MS : Math.max(REFRESH_MS, rest))
    }

    if (!once) changes.addEventListener('change', reload, { signal })
    run()
    return () => {
      aborter.abort()
      clearTimeout(timer)
    }
  }, [key, reloads])

  return {
    data: loaded?.data,
    error: loaded?.error,
    isStale: loaded !== undefined && loaded.key !== key,
    reload
  }
}
