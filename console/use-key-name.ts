// Ids of keys begin with the time, and so look alike. These give a key a name that a person knows.
import { useEffect, useState } from 'preact/hooks'
import type { JoinKeyReply } from '../core/api/replies.js'
import type { Api } from './api.js'
import { useSession } from './session.js'

export type KeyKind = 'join' | 'api'

interface Directory {
  names: Promise<Map<string, string>>
  loadedAt: number
}

const MOST_KEYS = '10000'
/** All rows of a page share one call, also where their keys are not found. */
const FRESH_MS = 2000

const directories: Partial<Record<KeyKind, Directory>> = {}

export function nameOfJoinKey({ note, user, group, prefix }: JoinKeyReply): string {
  const target = user || group || (prefix && `${prefix}*`)
  return note || (target ? `Key for ${target}` : 'Key for any machine')
}

async function loadNames(api: Api, kind: KeyKind): Promise<Map<string, string>> {
  if (kind === 'api') {
    const { items } = await api.listApiKeys({ limit: MOST_KEYS })
    return new Map(items.map((key) => [key.id, key.name]))
  }
  const { items } = await api.listJoinKeys({ limit: MOST_KEYS })
  return new Map(items.map((key) => [key.id, nameOfJoinKey(key)]))
}

async function lookUp(api: Api, kind: KeyKind, id: string): Promise<string | undefined> {
  const known = (await directories[kind]?.names)?.get(id)
  if (known !== undefined) return known
  if (performance.now() - (directories[kind]?.loadedAt ?? -Infinity) > FRESH_MS) {
    // Where the keys cannot be listed, the id has to do.
    const names = loadNames(api, kind).catch(() => new Map<string, string>())
    directories[kind] = { names, loadedAt: performance.now() }
  }
  return (await directories[kind]?.names)?.get(id)
}

/** Undefined until it is known. A key's name never changes. */
export function useKeyName(kind: KeyKind, id: string): string | undefined {
  const { api } = useSession()
  const [found, setFound] = useState<{ id: string; name: string | undefined }>()
  useEffect(() => {
    let isWanted = true
    let timer: number | undefined
    async function find(isRetry: boolean): Promise<void> {
      const name = await lookUp(api, kind, id)
      if (!isWanted) return
      setFound({ id, name })
      // It may have been made just after the list was read.
      if (name === undefined && !isRetry) timer = setTimeout(find, 2 * FRESH_MS, true)
    }
    find(false)
    return () => {
      isWanted = false
      clearTimeout(timer)
    }
  }, [kind, id])
  return found?.id === id ? found.name : undefined
}
