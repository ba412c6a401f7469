import type { FastifyBodyParser, FastifyInstance, FastifyRequest } from 'fastify'
import { isRecord } from '../../core/api/fields.js'
import { FleetAuthError } from '../../core/errors.js'
import { definePlugin } from '../define-plugin.js'
import { parseForm } from './form.js'
import { parseJson } from './json.js'
import { MAX_BODY_BYTES } from './limits.js'
import { parseMsgpack } from './msgpack.js'

const JSON_TYPE = /^application\/json[ \t]*(;|$)/i
const MSGPACK_TYPE = /^application\/(x-|vnd\.)?msgpack[ \t]*(;|$)/i
const METHODS_WITH_BODY = ['POST', 'PATCH', 'PUT']
const COMPRESSION = /\b(gzip|deflate|br|zstd|compress|snappy|lz4)\b/i
const GZIP_MARK = Buffer.from([0x1f, 0x8b])

export function unsupportedType(): FleetAuthError {
  return new FleetAuthError(
    'unsupported_media_type',
    'Send "Content-Type: application/json" or "application/msgpack", even with no body.'
  )
}

/** Asked only of a body that cannot be read, since a host may have unpacked it. */
function isCompressed(body: Buffer, { headers }: FastifyRequest): boolean {
  const isDeclared = COMPRESSION.test(headers['content-encoding'] ?? '')
  return isDeclared || body.subarray(0, GZIP_MARK.length).equals(GZIP_MARK)
}

function compressedBody(): FleetAuthError {
  const message = 'The body is compressed. Send it with no gzip or other Content-Encoding.'
  return new FleetAuthError('unsupported_media_type', message)
}

type Parse = (body: Buffer, contentType: string, request: FastifyRequest) => unknown

export function asBodyParser(parse: Parse): FastifyBodyParser<Buffer> {
  return (request, body, done) => {
    let parsed: unknown
    try {
      parsed = parse(body, request.headers['content-type'] ?? '', request)
    } catch (error) {
      return done(isCompressed(body, request) ? compressedBody() : (error as Error))
    }
    done(null, parsed)
  }
}

/** Replaces the parsers and the body limit that a scope inherits from its host. */
export function parseBodiesWith(scope: FastifyInstance, parse: Parse): void {
  scope.addHook('onRoute', (route) => {
    route.bodyLimit = MAX_BODY_BYTES
  })
  scope.removeAllContentTypeParsers()
  scope.addContentTypeParser<Buffer>('*', { parseAs: 'buffer' }, asBodyParser(parse))
}

/** A DELETE may have any body, of any type. It is read only for a request for a dry run. */
function fieldsIfAny(body: Buffer): unknown {
  for (const parse of [() => parseJson(body, ''), parseMsgpack, parseForm]) {
    try {
      const fields = parse(body)
      if (isRecord(fields)) return fields
    } catch (error) {
      // It may ask for a dry run, so it must not pass for a body with no fields.
      if (error instanceof FleetAuthError && error.code === 'body_too_large') throw error
    }
  }
  return undefined
}

/** JSON and MessagePack bodies. Register it before any guard, since 415 comes before 401. */
export default definePlugin('content-types', async (scope) => {
  scope.addHook('onRequest', (request, _reply, done) => {
    if (request.method === 'DELETE') delete request.raw.headers['content-type']
    if (!METHODS_WITH_BODY.includes(request.method)) return done()
    const type = request.headers['content-type'] ?? ''
    done(JSON_TYPE.test(type) || MSGPACK_TYPE.test(type) ? undefined : unsupportedType())
  })

  parseBodiesWith(scope, (body, type, { method }) => {
    if (method === 'DELETE') return fieldsIfAny(body)
    return JSON_TYPE.test(type) ? parseJson(body, type) : parseMsgpack(body)
  })
})
