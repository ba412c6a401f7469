// Holds the address and certificate pin that the console puts in a join command.
import { definePlugin } from './define-plugin.js'

export default definePlugin('join-target', async (app) => {
  app.decorate('fleetJoinTarget', { current: {} })
})
