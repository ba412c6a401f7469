import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify'
import fp from 'fastify-plugin'
import { describeSafely, FleetAuthError } from '../core/errors.js'
import { unsupportedType } from './content-types/index.js'
import { malformedBody, MAX_BODY_BYTES } from './content-types/limits.js'
import { sendError } from './content-types/reply.js'

/**
 * Turns what Fastify throws into our own errors. It throws on what belongs to a host, such as its
 * rate limiter's 429.
 */
export function toRefusal(
  error: FastifyError & { status?: number },
  reply: FastifyReply
): FleetAuthError {
  if (error instanceof FleetAuthError) return error
  switch (error.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return new FleetAuthError(
        'body_too_large',
        `The body is larger than ${MAX_BODY_BYTES} bytes.`
      )
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedType()
    case 'FST_ERR_CTP_INVALID_CONTENT_LENGTH':
    case 'ECONNRESET':
      return malformedBody('is not as long as Content-Length says')
  }
  const status = error.statusCode ?? error.status ?? reply.statusCode
  if (status >= 400 && status !== 500) throw error
  return internalError(error, reply.request)
}

export function internalError(cause: unknown, request: FastifyRequest): FleetAuthError {
  request.server.log.error({ failure: describeSafely(cause) }, 'unexpected failure')
  return new FleetAuthError(
    'internal_error',
    'Something went wrong in the server. Its log says where.'
  )
}

export default fp(
  async (scope) => {
    scope.setErrorHandler<FastifyError>((error, _request, reply) => {
      sendError(reply, toRefusal(error, reply))
    })
    // Replies arrive serialised. This only keeps a host's compiler away from our schemas.
    scope.setSerializerCompiler(() => JSON.stringify)
  },
  { name: 'fleet-auth-error-replies' }
)
