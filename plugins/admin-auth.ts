import type { FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { addressOf } from '../core/api/caller-address.js'
import { FleetAuthError } from '../core/errors.js'
import { type Admins, refuseBothRoles } from '../core/options/admins.js'
import type { Config } from '../core/options/config.js'
import { Authenticator } from '../core/passwords/authenticator.js'
import type { Account } from '../core/passwords/credentials.js'
import type { Actor } from '../store/writes/draft.js'

type Role = 'admin' | 'viewer'
type Hook = (request: FastifyRequest, reply: FastifyReply) => Promise<void>

/** All that an admin's route asks about its caller. */
export interface Callers {
  actorOf: (request: FastifyRequest) => Actor
  roleOf: (request: FastifyRequest) => Role
}

export interface AdminAuth extends Callers {
  /** Throws unless the request has an admin's Basic credentials. */
  authenticate: Hook
  /** The same, but a viewer may read. */
  authenticateByMethod: Hook
  replace: (admins: Admins, viewers: Admins) => void
  outcomes: Authenticator<Account>['outcomes']
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetAdminAuth: AdminAuth
  }
}

const READING_METHODS = ['GET', 'HEAD']

function withRoles(admins: Admins, viewers: Admins): Map<string, Account & { role: Role }> {
  refuseBothRoles(admins, viewers)
  const staff = new Map<string, Account & { role: Role }>()
  for (const [name, account] of admins) staff.set(name, { ...account, role: 'admin' })
  for (const [name, account] of viewers) staff.set(name, { ...account, role: 'viewer' })
  return staff
}

export default fp<Config>(
  async (app, config) => {
    let staff = withRoles(config.admins, config.viewers)
    const authenticator = new Authenticator({
      kind: 'admin',
      find: (name) => staff.get(name),
      passwords: app.fleetPasswords,
      onRefused: (refused) => app.fleetEvents.emit('loginRefused', refused),
      log: app.log,
      config
    })
    const callers = new WeakMap<FastifyRequest, { actor: Actor; role: Role }>()

    async function admit(
      request: FastifyRequest,
      reply: FastifyReply,
      onlyReads: boolean
    ): Promise<void> {
      const credentials = app.fleetBasicCredentials(request, reply)
      const address = addressOf(request)
      const readings = credentials ? [credentials] : []
      const { account } = await authenticator.admit(
        readings,
        address,
        request.headers.authorization
      )
      if (account.role === 'viewer' && !onlyReads) {
        throw new FleetAuthError('forbidden', 'A viewer may only read. This needs an admin.')
      }
      callers.set(request, { actor: { actor: account.name, address }, role: account.role })
    }

    function callerOf(request: FastifyRequest): { actor: Actor; role: Role } {
      const caller = callers.get(request)
      if (caller === undefined) throw new Error('an admin route lacks its guard')
      return caller
    }

    app.decorate('fleetAdminAuth', {
      authenticate: (request, reply) => admit(request, reply, false),
      authenticateByMethod: (request, reply) =>
        admit(request, reply, READING_METHODS.includes(request.method)),
      actorOf: (request) => callerOf(request).actor,
      roleOf: (request) => callerOf(request).role,
      replace(admins, viewers) {
        staff = withRoles(admins, viewers)
      },
      outcomes: authenticator.outcomes
    })
  },
  {
    name: 'fleet-auth-admin-auth',
    dependencies: ['fleet-auth-basic-credentials', 'fleet-auth-passwords', 'fleet-auth-events']
  }
)
