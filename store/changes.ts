import { randomUUID } from 'node:crypto'
import { isoTime } from '../core/clock.js'
import type { Change, ChangeAction } from '../core/types.js'
import { ChangeEntity } from '../entities/change.js'
import type { Dialect } from '../entities/migrations/index.js'
import { RevisionEntity, type RevisionRow } from '../entities/revision.js'
import type { Lane } from './lane.js'
import type { EntityManager } from './orm.js'

export type Actor = Pick<Change, 'actor' | 'address'>
export type Recorder = (action: ChangeAction, user: string | null) => void
export type Write = (em: EntityManager, record: Recorder) => Promise<void>

const LOCK_REVISION: Record<Dialect, string> = {
  // The transaction holds the file's write lock already.
  sqlite: 'select revision from fleet_auth_revision',
  // Whoever holds this row holds up every ban. So it must not freeze, or wait for a row itself.
  postgres: `set local idle_in_transaction_session_timeout = 1000;
    select revision from fleet_auth_revision for update;
    set local lock_timeout = 200`
}

/** Runs a write and appends the rows that describe it, in one transaction. */
export function commitChanges(lane: Lane, by: Actor, write: Write): Promise<Change[]> {
  return lane.transaction('write', (em) => recordChanges(em, lane.dialect, by, write))
}

/** The same, as the last step of a transaction that is open. */
export async function recordChanges(
  em: EntityManager,
  dialect: Dialect,
  by: Actor,
  write: Write
): Promise<Change[]> {
  // First, so that writers commit in the order of their numbers and a reader never skips one.
  const latest = Number((await em.execute<RevisionRow>(LOCK_REVISION[dialect], [], 'get')).revision)
  const changes: Change[] = []
  await write(em, (action, user) => changes.push({ at: new Date(), ...by, action, user }))
  if (changes.length === 0) return changes

  await em.insertMany(
    ChangeEntity,
    changes.map(({ at, action, user }, index) => ({
      revision: latest + 1 + index,
      id: randomUUID(),
      at: isoTime(at.getTime()),
      ...by,
      action,
      userName: user,
      joinKey: null
    }))
  )
  await em.nativeUpdate(RevisionEntity, { id: 1 }, { revision: latest + changes.length })
  return changes
}
