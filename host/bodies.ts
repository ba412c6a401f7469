// `fleetAuthBodies`: our body parsers, for a host's own routes.
import type { FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { isRecord } from '../core/api/fields.js'
import { asBodyParser } from '../plugins/content-types/index.js'
import { parseJson } from '../plugins/content-types/json.js'
import { malformedBody } from '../plugins/content-types/limits.js'
import { parseMsgpack } from '../plugins/content-types/msgpack.js'
import { MSGPACK_TYPES } from '../plugins/content-types/reply.js'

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

/** Gives a host's scope the JSON and MessagePack parsers of our routes. Its body limit stays. */
export const fleetAuthBodies: FastifyPluginAsync = fp(
  async (scope) => {
    const json = asBodyParser((body, type) => harmless(parseJson(body, type)))
    const msgpack = asBodyParser((body) => harmless(parseMsgpack(body)))
    scope.removeContentTypeParser(['application/json', ...MSGPACK_TYPES])
    scope.addContentTypeParser<Buffer>('application/json', { parseAs: 'buffer' }, json)
    scope.addContentTypeParser<Buffer>(MSGPACK_TYPES, { parseAs: 'buffer' }, msgpack)
  },
  { name: 'fleet-auth-bodies', fastify: '5.x' }
)
