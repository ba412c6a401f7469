import { Watchers } from '../core/memory/watchers.js'
import type { Claims } from '../core/tokens/claims.js'
import { definePlugin } from './define-plugin.js'

export default definePlugin('watchers', async (app) => {
  const watchers = new Watchers<Claims>({
    lease: app.fleetWrites.lease,
    source: 'database',
    now: () => Date.now(),
    firstEnding: ({ expires }) => ({ at: expires * 1000, fault: 'expired' }),
    judge: (claims) => app.fleetTokens.endingOf(claims),
    onListenerFailure: (err) =>
      app.log.error({ err, event: 'watch' }, 'a fleet-auth listener failed')
  })
  app.decorate('fleetWatchers', watchers)
  app.addHook('onClose', async () => watchers.close())
})
