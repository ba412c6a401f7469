import type { Config } from '../core/options/config.js'
import { Passwords } from '../core/passwords/hasher.js'
import { definePlugin } from './define-plugin.js'

export default definePlugin<Config>('passwords', async (app, config) => {
  const passwords = new Passwords(config)
  app.decorate('fleetPasswords', passwords)
  // Before the database closes, since a hash that is running may be stored yet.
  app.addHook('onClose', () => passwords.close())
})
