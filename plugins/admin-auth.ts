import type { FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import type { Account } from '../core/accounts.js'
import { addressOf } from '../core/address.js'
import type { Admins } from '../core/admins.js'
import type { Config } from '../core/config.js'
import { Gate } from '../core/gate.js'
import type { Actor } from '../store/changes.js'

export interface AdminAuth {
  /** A hook that throws unless the request has an admin's Basic credentials. */
  authenticate: (request: FastifyRequest, reply: FastifyReply) => Promise<void>
  actorOf: (request: FastifyRequest) => Actor
  replaceAdmins: (admins: Admins) => void
  outcomes: Gate<Account>['outcomes']
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetAdminAuth: AdminAuth
  }
}

export default fp<Config>(
  async (app, config) => {
    let { admins } = config
    const gate = new Gate({
      kind: 'admin',
      find: (name) => admins.get(name),
      passwords: app.fleetPasswords,
      onRefused: (refused) => app.fleetEvents.emit('loginRefused', refused),
      log: app.log,
      config
    })
    const actors = new WeakMap<FastifyRequest, Actor>()

    app.decorate('fleetAdminAuth', {
      async authenticate(request, reply) {
        const credentials = app.fleetBasicCredentials(request, reply)
        const address = addressOf(request)
        const readings = credentials ? [credentials] : []
        const { account } = await gate.admit(readings, address, request.headers.authorization)
        actors.set(request, { actor: account.name, address })
      },
      actorOf(request) {
        const actor = actors.get(request)
        if (actor === undefined) throw new Error('an admin route lacks its guard')
        return actor
      },
      replaceAdmins(replacement) {
        admins = replacement
      },
      outcomes: gate.outcomes
    })
  },
  {
    name: 'fleet-auth-admin-auth',
    dependencies: ['fleet-auth-basic-credentials', 'fleet-auth-passwords', 'fleet-auth-events']
  }
)
