// Stores when each user was last seen or refused, in batches and apart from any request.
import fp from 'fastify-plugin'
import { Sightings } from '../core/users/sightings.js'
import { storeSightings } from '../store/queries/sightings.js'

declare module 'fastify' {
  interface FastifyInstance {
    fleetSightings: Sightings
  }
}

/** A sighting shows within five seconds. */
const FLUSH_AFTER_MS = 2500
/** SQLite's one write lock is held for a few milliseconds. */
const BATCH = 1000

export default fp(
  async (app) => {
    const lane = app.fleetDatabase.sightings
    const sightings = new Sightings(schedule)
    let timer: NodeJS.Timeout | undefined
    let flushing: Promise<void> | undefined
    let closed = false

    function schedule(): void {
      if (closed || flushing !== undefined) return
      timer ??= setTimeout(() => {
        timer = undefined
        flushing = flush().finally(() => {
          flushing = undefined
          if (sightings.size > 0) schedule()
        })
      }, FLUSH_AFTER_MS).unref()
    }

    /** Stores as many as wait now. The lane logs a failure, and they are tried again later. */
    async function flush(): Promise<void> {
      sightings.sortByName()
      try {
        for (let left = sightings.size; left > 0; left -= BATCH) {
          await sightings.drain(Math.min(left, BATCH), (batch) =>
            lane.run((em) => storeSightings(em, batch))
          )
        }
      } catch {}
    }

    app.decorate('fleetSightings', sightings)
    app.addHook('onClose', async () => {
      closed = true
      clearTimeout(timer)
      await flushing
      await flush()
    })
  },
  { name: 'fleet-auth-sightings', dependencies: ['fleet-auth-database'] }
)
