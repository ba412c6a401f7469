// The package's entry point: the plugin that a host registers, and all that it exports.
import type { FastifyInstance, FastifyPluginAsync, RegisterOptions } from 'fastify'
import fp from 'fastify-plugin'
import { readOptions } from './core/options/config.js'
import type { FleetAuthOptions } from './core/options/table.js'
import { foreignOptionsIn } from './core/options/unknown.js'
import { warnOfPaddedSecrets } from './core/tokens/signing-keys.js'
import type { Agent } from './core/types.js'
import { createHostApi } from './host/api.js'
import { MUST_EXIST } from './host/operations.js'
import type { FleetAuth } from './host/types.js'
import adminAuth from './plugins/admin-auth.js'
import apiDescription from './plugins/api-description.js'
import apiKeys from './plugins/api-keys/index.js'
import audit from './plugins/audit.js'
import basicCredentials from './plugins/basic-credentials.js'
import blacklist from './plugins/blacklist.js'
import bulkChanges from './plugins/bulk-changes.js'
import checkers from './plugins/checkers.js'
import consoleSessions from './plugins/console-sessions.js'
import database from './plugins/database.js'
import events from './plugins/events.js'
import joinKeys from './plugins/join-keys.js'
import joinTarget from './plugins/join-target.js'
import joining from './plugins/joining.js'
import jwt from './plugins/jwt.js'
import logins from './plugins/login.js'
import passwords from './plugins/passwords.js'
import purge from './plugins/purge.js'
import rotation from './plugins/rotation.js'
import lastSeen from './plugins/last-seen.js'
import tokens from './plugins/tokens.js'
import userLists from './plugins/user-lists.js'
import activity from './plugins/counts.js'
import users from './plugins/users.js'
import watchers from './plugins/watchers.js'
import writes from './plugins/writes.js'
import routes from './routes/index.js'

export { FleetAuthError, type FleetAuthErrorCode } from './core/errors.js'
export type * from './core/types.js'
export { fleetAuthBodies } from './host/bodies.js'
export type { FleetAuth, FleetAuthOptions }

declare module 'fastify' {
  interface FastifyInstance {
    fleetAuth: FleetAuth
  }
  interface FastifyRequest {
    /** Set by `requireAgent` and `requireScope`, and null on routes without a guard. */
    agent: Agent
  }
}

const PLUGINS = [
  events,
  database,
  writes,
  passwords,
  jwt,
  basicCredentials,
  lastSeen,
  users,
  userLists,
  activity,
  bulkChanges,
  joinKeys,
  joining,
  joinTarget,
  blacklist,
  audit,
  tokens,
  watchers,
  checkers,
  logins,
  rotation,
  apiKeys,
  consoleSessions,
  adminAuth,
  purge
]

async function register(
  host: FastifyInstance,
  options: FleetAuthOptions & RegisterOptions & { [MUST_EXIST]?: boolean }
): Promise<void> {
  const foreign = foreignOptionsIn(options)
  const { prefix, ...config } = { ...readOptions(options), mustExist: options[MUST_EXIST] }
  // An instance in a parent scope has declared it already.
  if (!host.hasDecorator('fleetAuth')) host.decorateRequest('agent', null as never)

  // All else stays inside this scope, out of the host's sight.
  await host.register(
    async (scope) => {
      // Fastify applies logLevel to requests' loggers alone.
      if (options.logLevel) scope.log = host.log.child({}, { level: options.logLevel })
      if (foreign.length > 0) scope.log.warn({ options: foreign }, 'unknown options are ignored')
      warnOfPaddedSecrets(config.keys, scope.log)
      for (const plugin of PLUGINS) await scope.register(plugin, config)
      await scope.register(apiDescription).register(routes, config)
      host.decorate('fleetAuth', createHostApi(scope))
    },
    { prefix, logLevel: options.logLevel, logSerializers: options.logSerializers }
  )
}

/**
 * The Fastify plugin. It mounts the routes, and gives the host `fastify.fleetAuth`.
 *
 * @example
 * import Fastify from 'fastify'
 * import fleetAuth from 'fleet-auth'
 *
 * const app = Fastify()
 * await app.register(fleetAuth, { database: 'fleet.db', secret: process.env.JWT_SECRET })
 * app.get('/whoami', { onRequest: app.fleetAuth.requireAgent }, async ({ agent }) => agent.user)
 */
export const fleetAuth = fp(register, {
  name: 'fleet-auth',
  fastify: '5.x'
}) as FastifyPluginAsync<FleetAuthOptions>

export default fleetAuth
