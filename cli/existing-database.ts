import { Failure } from '../server/failure.js'
import { databaseOf, type Settings } from '../server/settings/index.js'
import { isNewDatabase } from '../store/database.js'

/** Opening a mistyped path would create it, and an empty fleet would pass for the real one. */
export function existingDatabaseOf(settings: Settings): string {
  const location = databaseOf(settings)
  if (!isNewDatabase(location)) return location
  throw new Failure(
    `there is no database at ${location}: run this in the server's folder, or set DATABASE_URL` +
      (settings.FLEET_AUTH_URL ? '. FLEET_AUTH_URL counts only beside FLEET_AUTH_API_KEY.' : '')
  )
}
