// `fleetAuthBodies`: our body parsers, for a host's own routes.
import type { FastifyPluginAsync, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { isRecord } from '../core/api/fields.js'
import { asBodyParser } from '../plugins/content-types/index.js'
import { parseJson } from '../plugins/content-types/json.js'
import { ITEM_LIMITS, type ItemLimits, malformedBody } from '../plugins/content-types/limits.js'
import { parseMsgpack } from '../plugins/content-types/msgpack.js'
import { MSGPACK_TYPES } from '../plugins/content-types/reply.js'

/** As long as `{"a":1},`, so that a list of the smallest records still fills a body. */
const BYTES_PER_OBJECT = 8

/** Fastify's own parser refuses these keys, and a host that merges bodies relies on that. */
function reachesPrototype(value: unknown): boolean {
  if (Array.isArray(value)) return value.some(reachesPrototype)
  if (!isRecord(value)) return false
  const constructor: unknown = value.constructor
  const hasPrototype = isRecord(constructor) && Object.hasOwn(constructor, 'prototype')
  return (
    hasPrototype || Object.hasOwn(value, '__proto__') || Object.values(value).some(reachesPrototype)
  )
}

function harmless(body: unknown): unknown {
  if (reachesPrototype(body)) throw malformedBody('has a key __proto__ or constructor.prototype')
  return body
}

/** A host's data may be long lists, so only objects are limited, in step with its body limit. */
function limitsFor({ routeOptions }: FastifyRequest): ItemLimits {
  const objects = Math.floor(routeOptions.bodyLimit / BYTES_PER_OBJECT)
  return { items: Infinity, objects: Math.max(objects, ITEM_LIMITS.objects) }
}

/**
 * Gives a host's scope the JSON and MessagePack parsers of our routes. Its body limit stays.
 *
 * @example
 * import Fastify from 'fastify'
 * import { fleetAuthBodies } from 'fleet-auth'
 *
 * const app = Fastify()
 * await app.register(fleetAuthBodies)
 * app.post('/echo', async (request) => request.body)
 */
export const fleetAuthBodies: FastifyPluginAsync = fp(
  async (scope) => {
    const json = asBodyParser((body, type, request) =>
      harmless(parseJson(body, type, limitsFor(request)))
    )
    const msgpack = asBodyParser((body, _type, request) =>
      harmless(parseMsgpack(body, limitsFor(request)))
    )
    scope.removeContentTypeParser(['application/json', ...MSGPACK_TYPES])
    scope.addContentTypeParser<Buffer>('application/json', { parseAs: 'buffer' }, json)
    scope.addContentTypeParser<Buffer>(MSGPACK_TYPES, { parseAs: 'buffer' }, msgpack)
  },
  { name: 'fleet-auth-bodies', fastify: '5.x' }
)
