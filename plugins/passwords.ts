import fp from 'fastify-plugin'
import type { Config } from '../core/options/config.js'
import { Passwords } from '../core/passwords/hasher.js'

declare module 'fastify' {
  interface FastifyInstance {
    fleetPasswords: Passwords
  }
}

export default fp<Config>(
  async (app, config) => {
    const passwords = new Passwords(config)
    app.decorate('fleetPasswords', passwords)
    // Before the database closes, since a hash that is running may be stored yet.
    app.addHook('onClose', () => passwords.close())
  },
  { name: 'fleet-auth-passwords', dependencies: ['fleet-auth-database'] }
)
