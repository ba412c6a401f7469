import { randomUUID } from 'node:crypto'
import { join } from 'node:path'
import type { UserCredentials } from '../index.js'
import { isoTime } from '../core/clock.js'
import { fastHash, generatePassword } from '../core/passwords/hashes.js'
import { MARK_LENGTH } from '../core/users/last-seen.js'
import { openDatabase } from '../store/database.js'
import { NO_HURRY } from '../store/connection.js'
import { FOLDER } from './processes.js'

/** For each column, an SQL expression, which may use the user's number `n`. */
type Columns = Record<string, string>

interface Plan {
  count: number
  users: Columns
  /** Without these, nobody has been seen. */
  lastSeen?: Columns
}

const PASSWORD = generatePassword()
const HASH = fastHash(PASSWORD)
/** Added to each number, so that all names have one length and sort as the numbers do. */
const NAME_BASE = 10_000_000
const NAME = `'node-' || (${NAME_BASE} + n)`
const ARRIVAL = daysAgo(60)

export const CURRENT_MARK = `'${HASH.slice(-MARK_LENGTH)}'`

/** A time, as an SQL literal. */
export function daysAgo(days: number): string {
  return `'${isoTime(Date.now() - days * 24 * 3600_000)}'`
}

export function numberedUser(number: number): UserCredentials {
  return { user: `node-${NAME_BASE + number}`, password: PASSWORD }
}

function insertion(table: string, count: number, columns: Columns): string {
  return `insert into ${table} (${Object.keys(columns).join()})
    with recursive numbers (n) as
      (select 0 union all select n + 1 from numbers where n < ${count - 1})
    select ${Object.values(columns).join()} from numbers`
}

/** Has the database make the users, since no import brings sightings. Gives its location. */
export async function seedNumbered(
  { count, users, lastSeen }: Plan,
  location = join(FOLDER, `${randomUUID()}.db`)
): Promise<string> {
  const database = await openDatabase(location)
  const execute = (sql: string): Promise<unknown> => {
    return database.write.run((em) => em.execute(sql, [], 'run'), { ...NO_HURRY, rawErrors: true })
  }
  const usual = { password_hash: `'${HASH}'`, generation: "'seeded'", active: 'true' }
  const times = { created_at: ARRIVAL, arrived_at: ARRIVAL }
  // First, as a user that has none gets a blank one.
  if (lastSeen !== undefined) {
    const columns = { user_name: NAME, arrived_at: ARRIVAL, ...lastSeen }
    await execute(insertion('fleet_auth_sightings', count, columns))
  }
  await execute(insertion('fleet_auth_users', count, { name: NAME, ...usual, ...times, ...users }))
  // Autovacuum would do this, at some moment in the midst of the measuring.
  if (database.write.dialect === 'postgres') await execute('analyze')
  await database.close()
  return location
}
