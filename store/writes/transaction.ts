// The write lock, and the change rows that every write appends under it.
import { randomUUID } from 'node:crypto'
import { isoTime } from '../../core/clock.js'
import type { Change } from '../../core/types.js'
import {
  ChangeEntity,
  changeIdOf,
  type ChangeRow,
  type RevisionRow
} from '../../entities/change.js'
import type { Dialect } from '../../entities/migrations/index.js'
import type { Connection } from '../connection.js'
import type { EntityManager } from '../orm.js'
import { insertRows } from '../rows.js'
import { type Actor, UnitOfWork, type Needs } from './unit-of-work.js'

export interface Write<Result> extends Needs {
  decide: (unit: UnitOfWork) => Result
}

export interface Committed<Result> {
  result: Result
  changes: Change[]
}

/** Whoever holds the revision row holds up every ban. So it may wait only so long for another. */
const ROW_WAIT_MS = 200

function lockSql(dialect: Dialect, rowWaitMs: number): string {
  // The transaction holds the file's write lock already.
  if (dialect === 'sqlite') return 'select revision from fleet_auth_revision'
  // Nor may it freeze. Locking a row is a write, so even a repeat's commit waits for the standby.
  return `set local idle_in_transaction_session_timeout = 1000;
    select revision from fleet_auth_revision for update;
    set local lock_timeout = ${rowWaitMs}`
}

/**
 * Resolves once a synchronous standby has all that can be read now. After a restart, PostgreSQL
 * shows commits that were still waiting for one.
 */
export async function awaitReplication(connection: Connection): Promise<void> {
  if (connection.dialect === 'sqlite') return
  // Not the revision row, which would hold up bans.
  const lockAnyRow = 'select 1 from fleet_auth_migrations order by name limit 1 for update'
  await connection.run((em) => em.execute(lockAnyRow))
}

/** Stores the unit of work that `work` fills under the write lock, with its change rows. */
export function inWriteTransaction<Result>(
  connection: Connection,
  work: (em: EntityManager) => Promise<{ unit: UnitOfWork; result: Result }>,
  rowWaitMs = ROW_WAIT_MS
): Promise<Result> {
  return connection.transaction('write', async (em) => {
    const latest = await lockRevision(em, connection.dialect, rowWaitMs)
    const { unit, result } = await work(em)
    await unit.store(em)
    await appendChanges(em, latest, unit.changes)
    return result
  })
}

/** For a write that is planned by queries, which would not see others in a shared commit. */
export function commitAlone<Result>(
  connection: Connection,
  by: Actor,
  plan: (em: EntityManager) => Promise<Write<Result>>
): Promise<Committed<Result>> {
  return inWriteTransaction(connection, async (em) => {
    const write = await plan(em)
    const unit = await UnitOfWork.load(em, [write])
    return { unit, result: unit.attempt(by, write.decide) }
  })
}

/** Comes first, so that writers commit in the order of their numbers and no reader skips one. */
export async function lockRevision(
  em: EntityManager,
  dialect: Dialect,
  rowWaitMs = ROW_WAIT_MS
): Promise<number> {
  const { revision } = await em.execute<RevisionRow>(lockSql(dialect, rowWaitMs), [], 'get')
  return Number(revision)
}

/** Also gives each change its id. */
export async function appendChanges(
  em: EntityManager,
  latest: number,
  changes: Change[]
): Promise<void> {
  if (changes.length === 0) return
  // Many share a millisecond.
  const times = new Map(changes.map(({ at }) => [at.getTime(), '']))
  for (const time of times.keys()) times.set(time, isoTime(time))
  const rows = changes.map((change, index): ChangeRow => {
    const row = {
      revision: latest + 1 + index,
      id: randomUUID(),
      at: times.get(change.at.getTime()) as string,
      actor: change.actor,
      address: change.address,
      action: change.action,
      userName: change.user,
      joinKey: change.key ?? null,
      batch: change.batch ?? null,
      reason: change.reason ?? null,
      apiKey: change.apiKey ?? null,
      oldValue: JSON.stringify(change.old) ?? null,
      newValue: JSON.stringify(change.new) ?? null
    }
    change.id = changeIdOf(row)
    return row
  })
  await insertRows(em, ChangeEntity, rows)
  await em.execute('update fleet_auth_revision set revision = ?', [latest + changes.length], 'run')
}
