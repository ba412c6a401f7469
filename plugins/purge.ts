// Deletes rows that are no longer needed, at the start and then at intervals.
import type { Config } from '../core/options/config.js'
import { within } from '../store/driver.js'
import { type PurgeStep, purgeSteps } from '../store/queries/purge.js'
import { definePlugin } from './define-plugin.js'

const WAIT_AT_START_MS = 250

export default definePlugin<Config>('purge', async (app, config) => {
  let closing = false

  async function runToEnd(step: PurgeStep): Promise<number> {
    let total = 0
    for (let after = ''; ;) {
      const { deleted, next } = await step(after)
      total += deleted
      if (next === undefined || closing) return total
      after = next
    }
  }

  async function purge(): Promise<void> {
    try {
      const steps = purgeSteps(app.fleetDatabase, config.auditRetention * 1000)
      const counts: Record<string, number> = {}
      for (const [name, step] of Object.entries(steps)) counts[name] = await runToEnd(step)
      if (Object.values(counts).some((count) => count > 0)) app.log.info(counts, 'purged')
    } catch {
      app.log.warn('the purge failed, and will be tried again at its next turn')
    }
  }

  // A long backlog is finished in the background, so that it cannot hold up the start.
  let running = purge()
  await within(WAIT_AT_START_MS, running).catch(() => {})

  const timer = setInterval(() => {
    running = running.then(purge)
  }, config.purgeInterval * 1000).unref()
  app.addHook('onClose', async () => {
    closing = true
    clearInterval(timer)
    await running
  })
})
