// Tells a host when the token behind a long connection ends.
import fp from 'fastify-plugin'
import { invalidField } from '../core/api/fields.js'
import { Multimap } from '../core/collections/multimap.js'
import { FleetAuthError } from '../core/errors.js'
import { type Claims, isExpired, tokenError } from '../core/tokens/claims.js'

type Listener = (error: FleetAuthError) => unknown

export interface Watchers {
  /** Calls the listener once, when a token that has passed a check ends. Gives a way to stop. */
  watch: (claims: Claims, listener: Listener) => () => void
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetWatchers: Watchers
  }
}

interface Watcher {
  claims: Claims
  listener: Listener
  /** When its token ends if nothing changes, in milliseconds since 1970. */
  endsAt: number
}

/** Leaves most of the second that is promised to a distant database. */
const TICK_MS = 200
const MAX_OUTAGE_MS = 30_000

function outage(): FleetAuthError {
  const message = 'The database has been away for 30 seconds, so a ban may have gone unseen.'
  return new FleetAuthError('store_unavailable', message)
}

export default fp(
  async (app) => {
    const { lease } = app.fleetWrites
    const watchers = new Set<Watcher>()
    const byUser = new Multimap<string, Watcher>()
    /** Read against the wall clock at each tick. A timer each would miss a clock that is set. */
    const byEnd = new Multimap<number, Watcher>()
    /** Those that are new, or whose user has changed. */
    const inDoubt = new Set<Watcher>()
    let ticker: NodeJS.Timeout | undefined
    let isReviewing = false
    let lastReviewed = 0
    let closed = false

    function stop(watcher: Watcher): boolean {
      if (!watchers.delete(watcher)) return false
      byUser.delete(watcher.claims.user, watcher)
      byEnd.delete(watcher.endsAt, watcher)
      inDoubt.delete(watcher)
      if (watchers.size === 0) clearInterval(ticker)
      return true
    }

    async function end(watcher: Watcher, error: () => FleetAuthError): Promise<void> {
      try {
        if (stop(watcher)) await watcher.listener(error())
      } catch (err) {
        app.log.error({ err, event: 'watch' }, 'a fleet-auth listener failed')
      }
    }

    function endWithToken(watcher: Watcher): void {
      end(watcher, () => tokenError(isExpired(watcher.claims) ? 'expired' : 'revoked'))
    }

    async function recheck(watcher: Watcher): Promise<void> {
      // First, so that a change during the check puts it back.
      inDoubt.delete(watcher)
      const endsAt = await app.fleetTokens.standsUntil(watcher.claims).catch((error: unknown) => {
        if (watchers.has(watcher)) inDoubt.add(watcher)
        throw error
      })
      if (endsAt <= Date.now()) return endWithToken(watcher)
      if (endsAt === watcher.endsAt || !watchers.has(watcher)) return
      byEnd.delete(watcher.endsAt, watcher)
      watcher.endsAt = endsAt
      byEnd.add(endsAt, watcher)
    }

    async function review(): Promise<void> {
      isReviewing = true
      try {
        await lease.hold()
        await Promise.all([...inDoubt].map(recheck))
        lastReviewed = performance.now()
      } catch {
        // The lane has logged it, and the next tick tries again.
      } finally {
        isReviewing = false
      }
    }

    function tick(): void {
      const now = Date.now()
      for (const time of byEnd.keys()) if (time <= now) [...byEnd.get(time)].forEach(endWithToken)
      if (isReviewing) return
      review().then(() => {
        // After a try, so that a process which stood still does not blame the database.
        if (performance.now() - lastReviewed < MAX_OUTAGE_MS) return
        for (const watcher of [...watchers]) end(watcher, outage)
      })
    }

    lease.follow({
      forget: (user) => byUser.get(user).forEach((watcher) => inDoubt.add(watcher)),
      forgetAll: () => watchers.forEach((watcher) => inDoubt.add(watcher))
    })

    function watch(claims: Claims, listener: Listener): () => void {
      if (typeof listener !== 'function') throw invalidField('listener', 'must be a function')
      if (closed) throw new FleetAuthError('store_unavailable', 'The database is closed.')
      const watcher = { claims, listener, endsAt: claims.expires * 1000 }
      if (watchers.size === 0) {
        lastReviewed = performance.now()
        ticker = setInterval(tick, TICK_MS).unref()
      }
      watchers.add(watcher)
      byUser.add(claims.user, watcher)
      byEnd.add(watcher.endsAt, watcher)
      inDoubt.add(watcher)
      return () => {
        stop(watcher)
      }
    }

    app.decorate('fleetWatchers', { watch })
    app.addHook('onClose', async () => {
      closed = true
      watchers.forEach(stop)
    })
  },
  { name: 'fleet-auth-watchers', dependencies: ['fleet-auth-writes', 'fleet-auth-tokens'] }
)
