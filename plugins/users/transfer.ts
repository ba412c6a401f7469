import { UserEntity, type UserRow } from '../../entities/user.js'
import { type Actor, commitChanges } from '../changes/write.js'
import type { Database } from '../database/index.js'
import type { EntityManager } from '../database/orm.js'
import { FleetAuthError } from '../errors.js'

const BATCH = 1000

function * batchesOf<Item> (items: Item[]): Generator<Item[]> {
  for (let start = 0; start < items.length; start += BATCH) yield items.slice(start, start + BATCH)
}

async function takenAmong (em: EntityManager, names: string[]): Promise<string[]> {
  const rows = await em.qb(UserEntity).select('name').where({ name: { $in: names } }).execute<UserRow[]>()
  return rows.map((row) => row.name)
}

export async function findTakenNames ({ list }: Database, names: string[]): Promise<Set<string>> {
  const taken = new Set<string>()
  for (const batch of batchesOf(names)) {
    for (const name of await list.run((em) => takenAmong(em, batch))) taken.add(name)
  }
  return taken
}

/** Adds all of the users or none, and returns how many. New names outdate no replica's memory, so nothing waits. */
export async function insertUsers (
  { write }: Database, users: UserRow[], by: Actor, { skipTaken, onProgress }: { skipTaken: boolean, onProgress: (done: number) => void }
): Promise<number> {
  let inserted = 0
  await commitChanges(write, by, async (em, record) => {
    for (const batch of batchesOf(users)) {
      const taken = new Set(await takenAmong(em, batch.map((user) => user.name)))
      if (taken.size > 0 && !skipTaken) throw new FleetAuthError('user_exists', `The user ${JSON.stringify([...taken][0])} was created meanwhile. Nothing was imported.`)
      await em.insertMany(UserEntity, batch.filter((user) => !taken.has(user.name)))
      inserted += batch.length - taken.size
      onProgress(inserted)
    }
    if (inserted > 0) record('user.import', null)
  }, { patient: true })
  return inserted
}

/** Hands over all users by name, as they were at one moment. */
export function readSnapshot ({ list }: Database, take: (users: UserRow[]) => Promise<void>): Promise<void> {
  return list.transaction('snapshot', async (em) => {
    for (let after: string | undefined = ''; after !== undefined;) {
      const users: UserRow[] = await em.qb(UserEntity).where({ name: { $gt: after } }).orderBy({ name: 'asc' }).limit(BATCH).execute<UserRow[]>()
      await take(users)
      after = users[BATCH - 1]?.name
    }
  }, { patient: true })
}
