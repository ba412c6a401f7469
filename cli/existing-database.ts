import { resolve } from 'node:path'
import { OptionError } from '../core/errors.js'
import { Failure } from '../server/failure.js'
import { databaseOf, type Settings } from '../server/settings/index.js'
import { isNewDatabase, isPostgresUrl } from '../store/database.js'
import { readPostgresUrl } from '../store/postgres/url.js'

/** Where a password has a bare / or ?, a part of it is read as the hostname or the name. */
const AT_SIGN_AFTER_HOST = /^\w+:\/\/[^/?]*[/?].*@/s
const UNNAMED = 'the database in DATABASE_URL'

/** Opening a mistyped path would create it, and an empty fleet would pass for the real one. */
export function existingDatabaseOf(settings: Settings): string {
  const location = databaseOf(settings)
  if (!isNewDatabase(location)) return location
  throw new Failure(
    `there is no database at ${location}: run this in the server's folder, or set DATABASE_URL` +
      (settings.FLEET_AUTH_URL ? '. FLEET_AUTH_URL counts only beside FLEET_AUTH_API_KEY.' : '')
  )
}

/** For a message, so it never holds a password. */
export function describeDatabase(settings: Settings): string {
  const location = databaseOf(settings)
  try {
    if (!isPostgresUrl(location)) {
      // This throws for a mistyped URL, which must not be quoted as a path.
      return `the ${isNewDatabase(location) ? 'path' : 'local database'} ${resolve(location)}`
    }
    if (AT_SIGN_AFTER_HOST.test(location)) return UNNAMED
    const targets = readPostgresUrl(location).map((target) => target.settings)
    const addresses = targets.map(({ host, port }) => `${host}:${port}`).join(', ')
    return `the PostgreSQL database ${targets[0]?.database} at ${addresses}`
  } catch (error) {
    // Opening the database reports what is wrong with it.
    if (error instanceof OptionError) return UNNAMED
    throw error
  }
}
