// Deletes rows that are no longer needed, at the start and then at intervals.
import fp from 'fastify-plugin'
import { CLOCK_ERROR_MS, isoTime } from '../core/clock.js'
import type { Config } from '../core/options/config.js'
import { purgeSessions } from '../store/queries/api-keys.js'
import { purgeChanges } from '../store/queries/audit.js'
import { purgeBans } from '../store/queries/banned-tokens.js'
import { purgeJoinKeys } from '../store/queries/join-keys.js'
import { purgeLastSeen } from '../store/queries/last-seen.js'

/** Small steps, so that a ban never waits long behind a purge. */
const BATCH = 1000
const WAIT_AT_START_MS = 250

export default fp<Config>(
  async (app, config) => {
    let closing = false

    async function total(steps: AsyncGenerator<number>): Promise<number> {
      let sum = 0
      for await (const deleted of steps) {
        sum += deleted
        if (closing) break
      }
      return sum
    }

    async function purge(): Promise<void> {
      try {
        const bannedTokens = await total(purgeBans(app.fleetDatabase, BATCH))
        const cutoff = isoTime(Date.now() - config.auditRetention * 1000 - CLOCK_ERROR_MS)
        const auditRows = await total(purgeChanges(app.fleetDatabase, cutoff, BATCH))
        const joinKeys = await total(purgeJoinKeys(app.fleetDatabase, BATCH))
        const lastSeen = await total(purgeLastSeen(app.fleetDatabase, BATCH))
        const sessions = await total(purgeSessions(app.fleetDatabase, BATCH))
        const counts = { bannedTokens, auditRows, joinKeys, lastSeen, sessions }
        if (Object.values(counts).some((count) => count > 0)) app.log.info(counts, 'purged')
      } catch {
        app.log.warn('the purge failed, and will be tried again at its next turn')
      }
    }

    // A long backlog is finished in the background, so that it cannot hold up the start.
    let running = purge()
    let patience: NodeJS.Timeout | undefined
    await Promise.race([
      running,
      new Promise((resolve) => {
        patience = setTimeout(resolve, WAIT_AT_START_MS)
      })
    ])
    clearTimeout(patience)

    const timer = setInterval(() => {
      running = running.then(purge)
    }, config.purgeInterval * 1000).unref()
    app.addHook('onClose', async () => {
      closing = true
      clearInterval(timer)
      await running
    })
  },
  { name: 'fleet-auth-purge', dependencies: ['fleet-auth-database'] }
)
