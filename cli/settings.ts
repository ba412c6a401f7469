// The settings of a command. One that calls a server needs none of the local server's files.
import { readTypedSettings, type Settings, withDatabaseUrl } from '../server/settings/index.js'
import type { Command } from './commands/catalogue.js'
import type { Flags } from './commands/flags.js'
import { type Io, tell } from './io.js'
import { apiKeySetting, isServerNamed, missingHalf } from './remote/is-named.js'

export async function settingsFor(command: Command, flags: Flags, io: Io): Promise<Settings> {
  const warn = (warning: string): void => tell(io, `fleet-auth: warning: ${warning}`)
  const mayBeMeantForServer = command.flags.includes('url') || command.needsDatabase === true

  const typed = readTypedSettings(io.env, warn, (failure, settings) => {
    const isComplete = isServerNamed({ flags, settings }) && apiKeySetting(settings) !== undefined
    if (!mayBeMeantForServer || !isComplete) throw failure
    // The CA is all that the file could still have added.
    if ((flags['ca-file'] ?? settings.FLEET_AUTH_CA_FILE) !== undefined) return
    warn(`.env is ignored, with any FLEET_AUTH_CA_FILE in it (${failure.message}).`)
  })
  if (mayBeMeantForServer && isServerNamed({ flags, settings: typed })) return typed

  const settings = withDatabaseUrl(typed)
  const missing = mayBeMeantForServer ? missingHalf(settings) : undefined
  if (missing !== undefined) {
    const { describeDatabase } = await import('./existing-database.js')
    warn(`${missing}, so this command calls no server. It uses ${describeDatabase(settings)}.`)
  }
  return settings
}
