import fp from 'fastify-plugin'
import type { Config } from '../core/config.js'
import { type Database, openDatabase } from '../store/database.js'

declare module 'fastify' {
  interface FastifyInstance {
    fleetDatabase: Database
  }
}

export default fp<Config>(
  async (app, config) => {
    const database = await openDatabase(config.database, app.log)
    app.decorate('fleetDatabase', database)
    app.addHook('onClose', database.close)
  },
  { name: 'fleet-auth-database' }
)
