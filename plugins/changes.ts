import fp from 'fastify-plugin'
import { FleetAuthError } from '../core/errors.js'
import type { Change } from '../core/types.js'
import { commitAlone, type Committed, type Write } from '../store/changes.js'
import { Lease, outlastLeases } from '../store/lease.js'
import type { Actor } from '../store/ledger.js'
import type { EntityManager } from '../store/orm.js'
import { SharedCommits } from '../store/shared-commits.js'

export interface Changes {
  lease: Lease
  /** For a write that makes no remembered fact wrong, such as a new user. */
  add: <Result>(by: Actor, write: Write<Result>) => Promise<Result>
  /** For every other write. It settles once no replica answers from older memory. */
  revoke: <Result>(by: Actor, write: Write<Result>) => Promise<Result>
  /** One part of a large change, planned under the write lock. Outlast the leases at the end. */
  revokePart: <Result>(
    by: Actor,
    plan: (em: EntityManager) => Promise<Write<Result>>
  ) => Promise<Result>
  /** Resolves once every replica knows what is committed now. */
  outlastLeases: () => Promise<void>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetChanges: Changes
  }
}

export default fp(
  async (app) => {
    const { fleetDatabase: database, fleetEvents: events } = app
    const shared = new SharedCommits(database.write)

    function logged<Result>(committed: Committed<Result>): Committed<Result> {
      for (const { action, user, actor, address, key } of committed.changes) {
        app.log.info({ action, user, actor, address, key }, 'change')
      }
      return committed
    }

    function announce(changes: Change[]): void {
      for (const change of changes) events.emit('change', change)
    }

    async function apply<Result>(
      by: Actor,
      write: Write<Result>,
      revokes: boolean
    ): Promise<Result> {
      try {
        const { result, changes } = logged(await shared.commit(by, write))
        if (revokes) await outlastLeases()
        announce(changes)
        return result
      } catch (error) {
        // "Already gone" is a promise too: the write that did it may still be waiting out its
        // lease.
        if (error instanceof FleetAuthError && error.statusCode === 404) await outlastLeases()
        throw error
      }
    }

    app.decorate('fleetChanges', {
      lease: new Lease(database.lease),
      outlastLeases,
      add: (by, write) => apply(by, write, false),
      revoke: (by, write) => apply(by, write, true),
      async revokePart(by, plan) {
        const { result, changes } = logged(await commitAlone(database.write, by, plan))
        outlastLeases().then(() => announce(changes))
        return result
      }
    })
  },
  { name: 'fleet-auth-changes', dependencies: ['fleet-auth-database', 'fleet-auth-events'] }
)
