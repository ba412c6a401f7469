import type { Config } from '../core/options/config.js'
import { openDatabase } from '../store/database.js'
import { definePlugin } from './define-plugin.js'

export default definePlugin<Config & { mustExist?: boolean }>(
  'database',
  async (app, { database: location, mustExist }) => {
    const database = await openDatabase(location, { log: app.log, mustExist })
    app.decorate('fleetDatabase', database)
    app.addHook('onClose', database.close)
  }
)
