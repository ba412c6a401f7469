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
  /** When `data` came. */
  at?: number
}

const REFRESH_MS = 5000
/** A large fleet is slow to count. An open page must not keep the database busy. */
const REST_PER_LOAD_TIME = 10
/** A load may also have been slow because the server hung. */
const LONGEST_REST_MS = 30_000

const changes = new EventTarget()
/** When each part of the page that keeps itself fresh last did so. */
const loads = new Set<{ at: number }>()

/** Infinity where nothing is shown. */
export function oldestLoad(): number {
  return Math.min(...[...loads].map(({ at }) => at))
}

/** After a change, which any part of the page may show. */
export function reloadAll(): void {
  changes.dispatchEvent(new Event('change'))
}

/**
 * Loads whenever `key` changes, and again every few seconds while the page is visible. With `once`,
 * only a load that failed is repeated. `shownSince` dates what the caller shows at first.
 */
export function useLive<Data>(
  key: string,
  load: (signal: AbortSignal) => Promise<Data>,
  { once = false, shownSince }: { once?: boolean; shownSince?: number } = {}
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
        (data) => ({ data, error: undefined, at: Date.now() }),
        (error) => ({ error: messageOf(error) })
      )
      if (signal.aborted) return
      // A failed refresh leaves what was shown.
      setLoaded((before) => ({ ...(before?.key === key && before), key, ...outcome }))
      if (once && !outcome.error) return
      const rest = Math.min((performance.now() - began) * REST_PER_LOAD_TIME, LONGEST_REST_MS)
      timer = setTimeout(refresh, outcome.error ? REFRESH_MS : Math.max(REFRESH_MS, rest))
    }

    if (!once) changes.addEventListener('change', reload, { signal })
    run()
    return () => {
      aborter.abort()
      clearTimeout(timer)
    }
  }, [key, reloads])

  const at = loaded?.at ?? shownSince
  useEffect(() => {
    if (once || at === undefined) return
    const load = { at }
    loads.add(load)
    return () => {
      loads.delete(load)
    }
  }, [at])

  return {
    data: loaded?.data,
    error: loaded?.error,
    isStale: loaded !== undefined && loaded.key !== key,
    reload
  }
}
