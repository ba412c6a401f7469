import type { FastifyError, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { unsupportedType } from './content-types/index.js'
import { malformedBody, MAX_BODY_BYTES } from './content-types/limits.js'
import { sendError } from './content-types/reply.js'
import { describeSafely, FleetAuthError } from './errors.js'

/** Turns what Fastify throws into our own errors. It throws on what belongs to a host, such as its rate limiter's 429. */
export function toRefusal (error: FastifyError, request: FastifyRequest): FleetAuthError {
  if (error instanceof FleetAuthError) return error
  switch (error.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE': return new FleetAuthError('body_too_large', `The body is larger than ${MAX_BODY_BYTES} bytes.`)
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE': return unsupportedType()
    case 'FST_ERR_CTP_INVALID_CONTENT_LENGTH':
    case 'ECONNRESET': return malformedBody('is not as long as Content-Length says')
  }
  if (error.statusCode !== undefined && error.statusCode !== 500) throw error
  return internalError(error, request)
}

export function internalError (cause: unknown, request: FastifyRequest): FleetAuthError {
  request.log.error({ failure: describeSafely(cause) }, 'unexpected failure')
  return new FleetAuthError('internal_error', 'Something went wrong in the server. Its log says where.')
}

export default fp(async (scope) => {
  scope.setErrorHandler<FastifyError>((error, request, reply) => { sendError(reply, toRefusal(error, request)) })
  // Replies arrive serialised. This only keeps a host's compiler away from our schemas.
  scope.setSerializerCompiler(() => JSON.stringify)
}, { name: 'fleet-auth-error-replies' })
