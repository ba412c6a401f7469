import { randomUUID } from 'node:crypto'
import { isoTime } from '../core/clock.js'
import type { Change } from '../core/types.js'
import { ChangeEntity } from '../entities/change.js'
import type { Dialect } from '../entities/migrations/index.js'
import type { RevisionRow } from '../entities/revision.js'
import type { Lane } from './lane.js'
import { type Actor, Ledger, type Needs } from './ledger.js'
import type { EntityManager } from './orm.js'
import { insertRows } from './rows.js'

export interface Write<Result> extends Needs {
  decide: (ledger: Ledger) => Result
}

export interface Committed<Result> {
  result: Result
  changes: Change[]
}

const LOCK_REVISION: Record<Dialect, string> = {
  // The transaction holds the file's write lock already.
  sqlite: 'select revision from fleet_auth_revision',
  // Whoever holds this row holds up every ban. So it must not freeze, or wait for a row itself.
  postgres: `set local idle_in_transaction_session_timeout = 1000;
    select revision from fleet_auth_revision for update;
    set local lock_timeout = 200`
}

/** Stores the ledger that `work` fills under the write lock, with the rows that describe it. */
export function inWriteTransaction<Result>(
  lane: Lane,
  work: (em: EntityManager) => Promise<{ ledger: Ledger; result: Result }>
): Promise<Result> {
  return lane.transaction('write', async (em) => {
    const latest = await lockRevision(em, lane.dialect)
    const { ledger, result } = await work(em)
    await ledger.store(em)
    await appendChanges(em, latest, ledger.changes)
    return result
  })
}

/** For a write that is planned by queries, which would not see the writes that share a ledger. */
export function commitAlone<Result>(
  lane: Lane,
  by: Actor,
  plan: (em: EntityManager) => Promise<Write<Result>>
): Promise<Committed<Result>> {
  return inWriteTransaction(lane, async (em) => {
    const write = await plan(em)
    const ledger = await Ledger.load(em, [write])
    return { ledger, result: ledger.attempt(by, write.decide) }
  })
}

/** Comes first, so that writers commit in the order of their numbers and no reader skips one. */
export async function lockRevision(em: EntityManager, dialect: Dialect): Promise<number> {
  const { revision } = await em.execute<RevisionRow>(LOCK_REVISION[dialect], [], 'get')
  return Number(revision)
}

export async function appendChanges(
  em: EntityManager,
  latest: number,
  changes: Change[]
): Promise<void> {
  if (changes.length === 0) return
  const rows = changes.map(({ at, actor, address, action, user, key }, index) => ({
    revision: latest + 1 + index,
    id: randomUUID(),
    at: isoTime(at.getTime()),
    actor,
    address,
    action,
    userName: user,
    joinKey: key ?? null
  }))
  await insertRows(em, ChangeEntity, rows)
  await em.execute('update fleet_auth_revision set revision = ?', [latest + changes.length], 'run')
}
