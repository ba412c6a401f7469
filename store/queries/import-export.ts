import { FleetAuthError } from '../../core/errors.js'
import { UserEntity, type UserRow } from '../../entities/user.js'
import type { Database } from '../database.js'
import { type Connection, NO_HURRY } from '../connection.js'
import type { EntityManager } from '../orm.js'
import { BATCH, batchesOf, columnsOf, type InsertOptions, insertRows } from '../rows.js'
import type { Actor } from '../writes/unit-of-work.js'
import { appendChanges, lockRevision } from '../writes/transaction.js'
import { insertEarlierKeys, type UserWithKeys, withEarlierKeys } from './rejoins.js'

export interface ImportOptions {
  skipTaken: boolean
  onProgress: (done: number) => void
}

/** A temporary table: no other connection sees it, and it ends with a process that is killed. */
const STAGE = 'fleet_auth_staged'

export async function findTakenNames(
  { list }: Database,
  names: Iterable<string>
): Promise<Set<string>> {
  const taken = new Set<string>()
  for (const batch of batchesOf(names)) {
    const rows = await list.run((em) => {
      return em
        .qb(UserEntity)
        .select('name')
        .where({ name: { $in: batch } })
        .execute<UserRow[]>()
    })
    for (const { name } of rows) taken.add(name)
  }
  return taken
}

/**
 * Adds all of the users or none, and returns how many. Other writers are held up as little as can
 * be. New names outdate no replica's memory, so nothing waits for a lease.
 */
export function insertUsers(
  { write }: Database,
  users: Iterable<UserWithKeys>,
  by: Actor,
  options: ImportOptions
): Promise<number> {
  const insert = write.dialect === 'sqlite' ? insertThroughStage : insertBesideOthers
  return insert(write, users, by, options)
}

/** PostgreSQL lets others write meanwhile, as the revision row is locked only at the end. */
function insertBesideOthers(
  connection: Connection,
  users: Iterable<UserWithKeys>,
  by: Actor,
  options: ImportOptions
): Promise<number> {
  return connection.transaction(
    'longWrite',
    async (em) => {
      const tally = await fill(em, { onConflict: 'skip' }, users, options)
      return conclude(em, connection, by, tally, options)
    },
    NO_HURRY
  )
}

/** SQLite has one writer at a time, so the rows are made ready aside and moved in at once. */
async function insertThroughStage(
  connection: Connection,
  users: Iterable<UserWithKeys>,
  by: Actor,
  options: ImportOptions
): Promise<number> {
  try {
    const { staged, columns } = await connection.run(async (em) => {
      const columns = columnsOf(em, UserEntity).join()
      await em.execute(`create temp table ${STAGE}_unsorted (${columns})`)
      const staged = await fill(em, { table: `${STAGE}_unsorted` }, users, options)
      // In the order of the index, so that the move takes time in step with the count.
      await em.execute(
        `create temp table ${STAGE} as select * from ${STAGE}_unsorted order by name`
      )
      return { staged, columns }
    }, NO_HURRY)

    return await connection.transaction(
      'longWrite',
      async (em) => {
        const move = `insert into fleet_auth_users (${columns})
        select * from ${STAGE} where true on conflict (name) do nothing`
        const { affectedRows: inserted } = await em.execute<Counted>(move, [], 'run')
        return conclude(em, connection, by, { ...staged, inserted }, options)
      },
      NO_HURRY
    )
  } finally {
    for (const table of [STAGE, `${STAGE}_unsorted`]) {
      await connection.run((em) => em.execute(`drop table if exists temp.${table}`), NO_HURRY)
    }
  }
}

interface Counted {
  affectedRows: number
}
interface Tally {
  offered: number
  inserted: number
  rejoined: UserWithKeys[]
}

async function fill(
  em: EntityManager,
  target: InsertOptions,
  users: Iterable<UserWithKeys>,
  { onProgress }: ImportOptions
): Promise<Tally> {
  const tally: Tally = { offered: 0, inserted: 0, rejoined: [] }
  for (const batch of batchesOf(users)) {
    tally.inserted += await insertRows(em, UserEntity, batch, target)
    tally.offered += batch.length
    tally.rejoined.push(...batch.filter(({ earlierKeys }) => earlierKeys))
    onProgress(tally.offered)
  }
  return tally
}

async function conclude(
  em: EntityManager,
  connection: Connection,
  by: Actor,
  { offered, inserted, rejoined }: Tally,
  options: ImportOptions
): Promise<number> {
  if (inserted < offered && !options.skipTaken) {
    const message =
      'A user of the file was created meanwhile, so nothing was imported. ' +
      'Run the import again to see which.'
    throw new FleetAuthError('user_exists', message)
  }
  // Also with nothing to add, so that a repeat acknowledges only what a standby has.
  const latest = await lockRevision(em, connection.dialect)
  if (inserted === 0) return 0
  await insertEarlierKeys(em, rejoined)
  const change = { at: new Date(), ...by, action: 'user.import', user: null } as const
  await appendChanges(em, latest, [change])
  return inserted
}

/** Hands over all users by name, as they were at one moment. */
export function readSnapshot(
  { list }: Database,
  take: (users: UserWithKeys[]) => Promise<void>
): Promise<void> {
  return list.transaction(
    'snapshot',
    async (em) => {
      for (let after: string | undefined = ''; after !== undefined;) {
        const users: UserRow[] = await em
          .qb(UserEntity)
          .where({ name: { $gt: after } })
          .orderBy({ name: 'asc' })
          .limit(BATCH)
          .execute<UserRow[]>()
        await take(await withEarlierKeys(em, users))
        after = users[BATCH - 1]?.name
      }
    },
    NO_HURRY
  )
}
