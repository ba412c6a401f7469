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
import apiDescription from './plugins/api-description.js'
import { ALL_PLUGINS } from './plugins/index.js'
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
      for (const plugin of ALL_PLUGINS) await scope.register(plugin, config)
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
