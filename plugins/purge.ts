import fp from 'fastify-plugin'
import { BannedTokenEntity, type BannedTokenRow } from '../entities/banned-token.js'
import { ChangeEntity, type ChangeRow } from '../entities/change.js'
import { obsoleteExpiry } from './blacklist.js'
import { CLOCK_ERROR_MS, isoTime } from '../core/clock.js'
import type { Database } from '../store/database.js'
import type { Config } from '../core/config.js'

/** Small steps, so that a ban never waits long behind a purge. */
const BATCH = 1000

async function* purgeBlacklist({ list, write }: Database): AsyncGenerator<number> {
  const expiresAt = { $lte: obsoleteExpiry() }
  for (let after = ''; ;) {
    const rows = await list.run((em) =>
      em
        .qb(BannedTokenEntity)
        .select('jti')
        .where({ jti: { $gt: after }, expiresAt })
        .orderBy({ jti: 'asc' })
        .limit(BATCH)
        .execute<BannedTokenRow[]>()
    )
    const last = rows.at(-1)
    if (last === undefined) return
    yield await write.run((em) =>
      em.nativeDelete(BannedTokenEntity, { jti: { $in: rows.map((row) => row.jti) } })
    )
    after = last.jti
  }
}

/** Deletes from the old end only, and never the newest row: replicas rely on the rest having no holes. */
async function* purgeChanges(
  { list, write }: Database,
  retentionSeconds: number
): AsyncGenerator<number> {
  const cutoff = isoTime(Date.now() - retentionSeconds * 1000 - CLOCK_ERROR_MS)
  while (true) {
    const rows = await list.run((em) =>
      em
        .qb(ChangeEntity)
        .select(['revision', 'at'])
        .orderBy({ revision: 'asc' })
        .limit(BATCH)
        .execute<ChangeRow[]>()
    )
    const firstKept = rows.find((row) => row.at >= cutoff) ?? rows.at(-1)
    if (firstKept === undefined || firstKept === rows[0]) return
    yield await write.run((em) =>
      em.nativeDelete(ChangeEntity, { revision: { $lt: firstKept.revision } })
    )
  }
}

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
        const bannedTokens = await total(purgeBlacklist(app.fleetDatabase))
        const auditRows = await total(purgeChanges(app.fleetDatabase, config.auditRetention))
        if (bannedTokens + auditRows > 0) app.log.info({ bannedTokens, auditRows }, 'purged')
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
        patience = setTimeout(resolve, 250)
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
