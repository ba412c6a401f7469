// Counts the fleet, once for all who ask at a time: GET /fleet and the gauges.
import fp from 'fastify-plugin'
import { SharedReading } from '../core/memory/shared-reading.js'
import type { FleetSummary } from '../core/types.js'
import { figuresOf, type GroupGauges } from '../core/users/census.js'
import { within } from '../store/connection.js'
import { takeCensus } from '../store/queries/census.js'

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

const RENEW_GAUGES_AFTER_MS = 45_000
const MAX_GAUGE_AGE_MS = 90_000
/** Half of the time that Prometheus gives a scrape by default. */
const MAX_WAIT_MS = 5000

export default fp(
  async (app) => {
    const figures = new SharedReading(async () =>
      figuresOf(await takeCensus(app.fleetDatabase.list))
    )

    async function gauges(): Promise<GroupGauges[]> {
      const recent = figures.within(RENEW_GAUGES_AFTER_MS)
      if (recent !== undefined) return recent.gauges
      // The lane logs a failure.
      const renewed = within(MAX_WAIT_MS, figures.current()).catch(() => undefined)
      return (figures.within(MAX_GAUGE_AGE_MS) ?? (await renewed))?.gauges ?? []
    }

    app.decorate('fleetCensus', {
      // A copy, as a host may change what it is given.
      summary: async () => structuredClone((await figures.fresh()).summary),
      gauges
    })
  },
  { name: 'fleet-auth-census', dependencies: ['fleet-auth-database'] }
)
