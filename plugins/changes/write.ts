import { randomUUID } from 'node:crypto'
import { raw } from '@mikro-orm/core'
import { ChangeEntity } from '../../entities/change.js'
import { RevisionEntity, type RevisionRow } from '../../entities/revision.js'
import { isoTime } from '../clock.js'
import type { Lane, RunOptions } from '../database/lane.js'
import type { EntityManager } from '../database/orm.js'
import type { Change, ChangeAction } from '../public-types.js'

export type Actor = Pick<Change, 'actor' | 'address'>
export type Recorder = (action: ChangeAction, user: string | null) => void
export type Write = (em: EntityManager, record: Recorder) => Promise<void>

/** Runs a write and appends the rows that describe it, in one transaction. */
export function commitChanges (lane: Lane, by: Actor, write: Write, options?: RunOptions): Promise<Change[]> {
  return lane.transaction('write', async (em) => {
    // First, so that writers commit in the order of their numbers and a reader never skips one.
    let revision = await nextRevision(em)
    const changes: Change[] = []
    await write(em, (action, user) => changes.push({ at: new Date(), ...by, action, user }))
    for (const [index, { at, action, user }] of changes.entries()) {
      if (index > 0) revision = await nextRevision(em)
      await em.insert(ChangeEntity, { revision, id: randomUUID(), at: isoTime(at.getTime()), ...by, action, userName: user })
    }
    return changes
  }, options)
}

async function nextRevision (em: EntityManager): Promise<number> {
  await em.nativeUpdate(RevisionEntity, { id: 1 }, { revision: raw('revision + 1') })
  const row = await em.qb(RevisionEntity).select('revision').execute<RevisionRow>('get')
  return Number(row.revision)
}
