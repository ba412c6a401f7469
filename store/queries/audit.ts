import { ChangeEntity, type ChangeRow } from '../../entities/change.js'
import type { Database } from '../database.js'
import type { EntityManager } from '../orm.js'

export interface ChangeFilter {
  user: string | undefined
  /** A revision. */
  before: number | undefined
}

/** Newest first. Row 0 is no change, and is left out. */
export function listChanges(
  em: EntityManager,
  { user, before }: ChangeFilter,
  limit: number
): Promise<ChangeRow[]> {
  const revision = before === undefined ? { $gt: 0 } : { $gt: 0, $lt: before }
  const where = user === undefined ? { revision } : { revision, userName: user }
  return em
    .qb(ChangeEntity)
    .where(where)
    .orderBy({ revision: 'desc' })
    .limit(limit)
    .execute<ChangeRow[]>()
}

/** From the old end only, and never the newest row: replicas rely on the rest having no holes. */
export async function* purgeChanges(
  { list, write }: Database,
  cutoff: string,
  batch: number
): AsyncGenerator<number> {
  while (true) {
    const rows = await list.run((em) =>
      em
        .qb(ChangeEntity)
        .select(['revision', 'at'])
        .orderBy({ revision: 'asc' })
        .limit(batch)
        .execute<ChangeRow[]>()
    )
    const firstKept = rows.find((row) => row.at >= cutoff) ?? rows.at(-1)
    if (firstKept === undefined || firstKept === rows[0]) return
    const older = { revision: { $lt: firstKept.revision } }
    yield await write.run((em) => em.nativeDelete(ChangeEntity, older))
  }
}
