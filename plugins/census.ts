// Counts the fleet, once for all who ask at a time: GET /fleet and the gauges.
import fp from 'fastify-plugin'
import { SharedReading } from '../core/memory/shared-reading.js'
import type { FleetSummary } from '../core/types.js'
import { type Census, gaugesOf, type GroupGauges, summaryOf } from '../core/users/census.js'
import { within } from '../store/connection.js'
import { countGroup, takeCensus } from '../store/queries/census.js'
import { type DatedHeadcount, takeHeadcount } from '../store/queries/headcount.js'

export interface FleetCensus {
  summary: () => Promise<FleetSummary>
  /** Never rejects. It gives none where the database has not given recent ones in time. */
  gauges: () => Promise<GroupGauges[]>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetCensus: FleetCensus
  }
}

/** Up to this size, a fleet is counted anew for each summary. */
const SMALL_FLEET = 50_000
const RENEW_CENSUS_AFTER_MS = 45_000
const MAX_CENSUS_AGE_MS = 90_000
/** Half of the time that Prometheus gives a scrape by default. */
const MAX_WAIT_MS = 5000

export default fp(
  async (app) => {
    const database = app.fleetDatabase
    let remembered: DatedHeadcount | undefined

    const headcounts = new SharedReading(async () => {
      const headcount = await takeHeadcount(database, remembered)
      remembered = headcount.users > SMALL_FLEET ? headcount : undefined
      return headcount
    })
    const censuses = new SharedReading(async () => {
      const { largest } = await headcounts.fresh()
      return takeCensus(database.list, [...largest.keys()])
    })

    /** Only a caller starts a renewal, so a process that nobody asks does nothing. */
    async function recentCensus(): Promise<Census> {
      const recent = censuses.within(RENEW_CENSUS_AFTER_MS)
      if (recent !== undefined) return recent
      const renewed = censuses.current()
      // The lane logs a failure.
      renewed.catch(() => {})
      return censuses.within(MAX_CENSUS_AGE_MS) ?? renewed
    }

    const summaries = new SharedReading(async () => {
      const headcount = await headcounts.fresh()
      const census = await (headcount.users > SMALL_FLEET ? recentCensus() : censuses.fresh())
      // A group may have become one of the largest since.
      for (const group of headcount.largest.keys()) {
        if (census.byGroup.has(group)) continue
        census.byGroup.set(group, await countGroup(database.list, group))
      }
      return summaryOf(headcount, census)
    })

    app.decorate('fleetCensus', {
      // A copy, as a host may change what it is given.
      summary: async () => structuredClone(await summaries.fresh()),
      gauges: () => within(MAX_WAIT_MS, recentCensus()).then(gaugesOf, () => [])
    })
  },
  { name: 'fleet-auth-census', dependencies: ['fleet-auth-database'] }
)
