import { randomBytes } from 'node:crypto'
import Fastify from 'fastify'
import { readOptions } from '../core/config.js'
import audit, { type Audit } from '../plugins/audit.js'
import changes from '../plugins/changes.js'
import database from '../plugins/database.js'
import directory, { type Directory } from '../plugins/directory.js'
import events from '../plugins/events.js'
import joinKeys, { type JoinKeys } from '../plugins/join-keys.js'
import passwords from '../plugins/passwords.js'
import selections, { type Selections } from '../plugins/selections.js'
import users, { type Users } from '../plugins/users.js'

/** What the admins' routes call, for the commands. The package does not export it. */
export interface Administration {
  users: Users
  directory: Directory
  selections: Selections
  joinKeys: JoinKeys
  audit: Audit
  close: () => Promise<void>
}

/** Nothing here purges, as a command may not know how long the server keeps its rows. */
const PLUGINS = [
  events,
  database,
  changes,
  passwords,
  users,
  directory,
  selections,
  joinKeys,
  audit
]

export async function openAdministration(location: string): Promise<Administration> {
  // Nothing is signed, so a command needs no access to the server's key.
  const config = readOptions({ database: location, routes: [], secret: randomBytes(64) })
  // A migration may take long.
  const app = Fastify({ pluginTimeout: 0 })
  for (const plugin of PLUGINS) await app.register(plugin, { ...config, mustExist: true })
  return {
    users: app.fleetUsers,
    directory: app.fleetDirectory,
    selections: app.fleetSelections,
    joinKeys: app.fleetJoinKeys,
    audit: app.fleetAudit,
    close: () => app.close()
  }
}
