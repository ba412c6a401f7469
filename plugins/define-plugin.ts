import type { FastifyPluginAsync, FastifyPluginOptions } from 'fastify'
import fp from 'fastify-plugin'

/** A Fastify plugin whose decorators and hooks go to the scope that registers it. */
export function definePlugin<Options extends FastifyPluginOptions = Record<never, never>>(
  name: string,
  setUp: FastifyPluginAsync<Options>
): FastifyPluginAsync<Options> {
  return fp(setUp, { name: `fleet-auth-${name}` })
}
