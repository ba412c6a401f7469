import fp from 'fastify-plugin'
import type { Standing } from '../core/accounts.js'
import type { Config } from '../core/config.js'
import type { Fetch } from '../store/batcher.js'
import { Memo, type Reader } from '../store/memo.js'
import { loadStandings } from '../store/queries/users.js'

/** Hold the lease before calling either. */
export interface Standings {
  forLogin: Reader<Standing>
  /** Has its own queue, out of reach of a flood of unknown names. */
  forToken: Reader<Standing>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetStandings: Standings
  }
}

export default fp<Config>(
  async (app, config) => {
    const memo = new Memo<Standing>({ max: config.cacheSize })
    const { lookup } = app.fleetDatabase
    const fetch: Fetch<Standing> = (names) => lookup.run((em) => loadStandings(em, names))

    app.fleetChanges.lease.follow(memo)
    app.decorate('fleetStandings', { forLogin: memo.reader(fetch), forToken: memo.reader(fetch) })
  },
  { name: 'fleet-auth-standings', dependencies: ['fleet-auth-database', 'fleet-auth-changes'] }
)
