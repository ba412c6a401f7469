import { randomBytes } from 'node:crypto'
import Fastify from 'fastify'
import { readOptions } from '../core/options/config.js'
import audit, { type Audit } from '../plugins/audit.js'
import bulkChanges, { type BulkChanges } from '../plugins/bulk-changes.js'
import database from '../plugins/database.js'
import events from '../plugins/events.js'
import joinKeys, { type JoinKeys } from '../plugins/join-keys.js'
import passwords from '../plugins/passwords.js'
import userLists, { type UserLists } from '../plugins/user-lists.js'
import users, { type Users } from '../plugins/users.js'
import writes from '../plugins/writes.js'

/** What the admins' routes call, for the commands. The package does not export it. */
export interface Administration {
  users: Users
  userLists: UserLists
  bulkChanges: BulkChanges
  joinKeys: JoinKeys
  audit: Audit
  close: () => Promise<void>
}

/** Nothing here purges, as a command may not know how long the server keeps its rows. */
const PLUGINS = [
  events,
  database,
  writes,
  passwords,
  users,
  userLists,
  bulkChanges,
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
    userLists: app.fleetUserLists,
    bulkChanges: app.fleetBulkChanges,
    joinKeys: app.fleetJoinKeys,
    audit: app.fleetAudit,
    close: () => app.close()
  }
}
