import fp from 'fastify-plugin'
import { FleetAuthError } from '../core/errors.js'
import { type Actor, commitChanges, type Write } from '../store/changes.js'
import { Lease, outlastLeases } from '../store/lease.js'

export interface Changes {
  lease: Lease
  /** For a write that makes no remembered fact wrong, such as a new user. */
  add: (by: Actor, write: Write) => Promise<void>
  /** For every other write. It settles once no replica answers from older memory. */
  revoke: (by: Actor, write: Write) => Promise<void>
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

    async function commit(by: Actor, write: Write, revokes: boolean): Promise<void> {
      const changes = await commitChanges(database.write, by, write).catch(
        async (error: unknown) => {
          // "Already gone" is a promise too: the write that did it may still be waiting out its
          // lease.
          if (error instanceof FleetAuthError && error.statusCode === 404) await outlastLeases()
          throw error
        }
      )
      for (const { action, user, actor, address } of changes) {
        app.log.info({ action, user, actor, address }, 'change')
      }
      if (revokes) await outlastLeases()
      for (const change of changes) events.emit('change', change)
    }

    app.decorate('fleetChanges', {
      lease: new Lease(database.lease),
      outlastLeases,
      add: (by, write) => commit(by, write, false),
      revoke: (by, write) => commit(by, write, true)
    })
  },
  { name: 'fleet-auth-changes', dependencies: ['fleet-auth-database', 'fleet-auth-events'] }
)
