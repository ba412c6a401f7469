import fp from 'fastify-plugin'
import type { Config } from '../core/options/config.js'
import { type Database, openDatabase } from '../store/database.js'

declare module 'fastify' {
  interface FastifyInstance {
    fleetDatabase: Database
  }
}

export default fp<Config & { mustExist?: boolean }>(
  async (app, { database: location, mustExist }) => {
    const database = await openDatabase(location, { log: app.log, mustExist })
    app.decorate('fleetDatabase', database)
    app.addHook('onClose', database.close)
  },
  { name: 'fleet-auth-database' }
)
