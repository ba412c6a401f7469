// What the two audit trails say has happened to users since the backup was taken.
import { ChangeEntity, type ChangeRow } from '../../entities/change.js'
import type { Database } from '../database.js'
import { readerOf, type TableReader } from './tables.js'

/** By user, its bans, unbans, deletions and other changes since the backup, oldest first. */
export type History = (names: string[]) => Promise<Map<string, ChangeRow[]>>

export interface Histories extends Record<'old' | 'restored', History> {
  /** Whether the old database has changed this trust since the backup, or may have. */
  isOldNewer: (id: string) => Promise<boolean>
}

export async function historiesOf(old: Database, restored: Database): Promise<Histories> {
  const readOld = await readerOf(old, ChangeEntity)
  const readRestored = await readerOf(restored, ChangeEntity)
  const shared = await lastSharedRevision(readOld, readRestored)

  const historyIn = (read: TableReader<ChangeRow>): History => {
    return async (names) => {
      const byUser = new Map<string, ChangeRow[]>(names.map((name) => [name, []]))
      if (names.length === 0) return byUser
      // The addition keeps the database on the index of names.
      const where = "user_name in (?) and revision + 0 > ? and action <> 'user.rehash'"
      const rows = await read(where, [names, shared])
      for (const row of rows.values()) byUser.get(row.userName as string)?.push(row)
      return byUser
    }
  }

  async function isOldNewer(id: string): Promise<boolean> {
    // A trust's other rows are its users' first logins.
    const since = 'join_key = ? and user_name is null and revision + 0 > ?'
    if ((await readOld(since, [id, shared], 1)).size > 0) return true
    const isPurged = shared >= 0 && (await readOld('revision <= ?', [shared], 1)).size === 0
    return isPurged && (await readRestored(since, [id, shared], 1)).size === 0
  }
  return { old: historyIn(readOld), restored: historyIn(readRestored), isOldNewer }
}

/** The trails agree up to the backup and never after it, so a binary search finds that row. */
async function lastSharedRevision(...trails: Array<TableReader<ChangeRow>>): Promise<number> {
  const rowsFrom = (revision: number): Promise<Array<ChangeRow | undefined>> => {
    const firsts = trails.map((read) => read('revision >= ?', [revision], 1))
    return Promise.all(firsts.map(async (first) => [...(await first).values()][0]))
  }
  // Each may have been purged from its old end.
  let shared = Math.max(...(await rowsFrom(0)).map((row) => Number(row?.revision ?? 0))) - 1
  for (let step = 2 ** 40; step >= 1; step /= 2) {
    const [one, other] = await rowsFrom(shared + step)
    if (one !== undefined && one.id === other?.id) shared += step
  }
  return shared
}

/** The ban that a user was under when it was first deleted. A second ban leaves the batch. */
export function banAtDeletion(history: ChangeRow[]): ChangeRow | undefined {
  let ban: ChangeRow | undefined
  for (const row of history) {
    if (row.action === 'user.delete') return ban
    if (row.action === 'user.unban') ban = undefined
    if (row.action === 'user.ban') ban = ban ? { ...row, batch: null } : row
  }
  return undefined
}
