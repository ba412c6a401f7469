import { setTimeout as sleep } from 'node:timers/promises'
import { mapPage, readPage, type UncheckedPageQuery } from '../../core/api/paging.js'
import { isoTime } from '../../core/clock.js'
import { BoundedMap } from '../../core/collections/bounded-map.js'
import { idOfApiKey } from '../../core/joining/key-format.js'
import type { ApiKey, Page } from '../../core/types.js'
import type { ApiKeyRow } from '../../entities/api-key.js'
import { batched } from '../../core/memory/batcher.js'
import {
  listApiKeys,
  loadApiKeys,
  revokeAllMadeWith,
  storeLastUse
} from '../../store/queries/keys.js'
import { batchesOf } from '../../store/rows.js'
import { UserCache } from '../../store/user-cache.js'
import type { Actor, UnitOfWork } from '../../store/writes/unit-of-work.js'
import { definePlugin } from '../define-plugin.js'
import { addKey, checkKeyId, noSuchKey } from '../keys.js'
import { apiKeyOf, checkTerms, newApiKey, type Unchecked } from './rows.js'

export interface ApiKeys {
  create: (fields: Unchecked, by: Actor) => Promise<ApiKey & { key: string }>
  page: (query: UncheckedPageQuery) => Promise<Page<ApiKey>>
  /** Resolves once no replica accepts the key, or anything that was made with it. */
  revoke: (id: unknown, by: Actor) => Promise<void>
  /** The row that a key claims, with its secret unchecked. Never from memory, so never stale. */
  find: (key: string) => Promise<ApiKeyRow | undefined>
  /** The same for a checker's key alone, which is remembered under the lease. */
  findChecker: (key: string) => Promise<ApiKeyRow | undefined>
  /** Stores the time later, and at most once in five minutes. */
  noteUse: (row: ApiKeyRow) => void
  /** The same, for the key that made a session. */
  noteUseOf: (id: string) => Promise<void>
}

const REMEMBERED_KEYS = 10_000
const NOTE_USE_EVERY_MS = 5 * 60_000
const STORE_USE_AFTER_MS = 2500
/** Lets another process take SQLite's write lock. */
const GAP_MS = 5

function revokeKey(unit: UnitOfWork, id: string): void {
  const row = unit.apiKeys.get(id)
  if (row === undefined || row.sessionOf) throw noSuchKey('api_key')
  if (row.revoked) return
  unit.apiKeys.set(id, { ...row, revoked: true })
  unit.record('api_key.revoke', null, id)
}

function recordRevoked(unit: UnitOfWork, joinKeys: string[]): void {
  for (const id of joinKeys) unit.record('key.revoke', null, id)
}

export default definePlugin('api-keys', async (app) => {
  const writes = app.fleetWrites
  const { list, lookup, lastSeen } = app.fleetDatabase
  // In batches, so that a flood of made-up keys is few queries.
  const load = (ids: string[]): Promise<Map<string, ApiKeyRow>> =>
    lookup.run((em) => loadApiKeys(em, ids))
  const findById = batched(load)
  const remembered = new UserCache<ApiKeyRow>(new BoundedMap(REMEMBERED_KEYS), writes.lease, load)
  const used = new Set<string>()
  let timer: NodeJS.Timeout | undefined

  /** The connection logs a failure, and the key's next use tries again. */
  async function storeUses(): Promise<void> {
    clearTimeout(timer)
    timer = undefined
    const ids = [...used]
    used.clear()
    if (ids.length > 0) await lastSeen.run((em) => storeLastUse(em, ids)).catch(() => {})
  }
  app.addHook('onClose', storeUses)

  function noteUse(row: ApiKeyRow): void {
    if (row.lastUsedAt && Date.parse(row.lastUsedAt) > Date.now() - NOTE_USE_EVERY_MS) return
    // The row may be a remembered one.
    row.lastUsedAt = isoTime()
    used.add(row.id)
    timer ??= setTimeout(storeUses, STORE_USE_AFTER_MS).unref()
  }

  app.decorate('fleetApiKeys', {
    async create(fields, by) {
      const { row, key } = newApiKey(checkTerms(fields, by.actor))
      await writes.commit(by, {
        apiKeys: [row.id],
        decide(unit) {
          addKey(unit.apiKeys, row)
          unit.record('api_key.create', null, row.id)
        }
      })
      return { ...apiKeyOf(row), key }
    },

    async page(query) {
      const rows = await readPage(
        query,
        (after, limit) => list.run((em) => listApiKeys(em, after, limit)),
        (row) => row.id
      )
      return mapPage(rows, apiKeyOf)
    },

    async revoke(given, by) {
      const id = checkKeyId('api_key', given)
      // One commit revokes everything. The audit rows of more join keys than one batch follow
      // it, since writing them all under one lock would hold up bans.
      const laterBatches = await writes.commitPart(by, async (em) => {
        const [first = [], ...later] = batchesOf(await revokeAllMadeWith(em, id))
        function decide(unit: UnitOfWork): string[][] {
          recordRevoked(unit, first)
          revokeKey(unit, id)
          return later
        }
        return { apiKeys: [id], decide }
      })
      for (const batch of laterBatches) {
        await sleep(GAP_MS)
        await writes.commit(by, { decide: (unit) => recordRevoked(unit, batch) })
      }
      await writes.waitForReplicas()
    },

    async find(key) {
      const id = idOfApiKey(key)
      return id === undefined ? undefined : findById(id)
    },

    async findChecker(key) {
      const id = idOfApiKey(key)
      const row = id === undefined ? undefined : await remembered.get(id)
      return row?.role === 'checker' ? row : undefined
    },

    noteUse,

    async noteUseOf(id) {
      const row = await findById(id)
      if (row !== undefined) noteUse(row)
    }
  })
})
