import type { FastifyError, FastifyReply, FastifyRequest } from 'fastify'
import { describeSafely, FleetAuthError } from '../core/errors.js'
import { unsupportedType } from './content-types/index.js'
import { malformedBody } from './content-types/limits.js'
import { sendError } from './content-types/reply.js'
import { definePlugin } from './define-plugin.js'

/**
 * Turns what Fastify throws into our own errors. It throws on what belongs to a host, such as its
 * rate limiter's 429.
 */
export function toRefusal(
  error: FastifyError & { status?: number },
  reply: FastifyReply
): FleetAuthError {
  if (error instanceof FleetAuthError) return error
  switch (error?.code) {
    case 'FST_ERR_CTP_BODY_TOO_LARGE':
      return new FleetAuthError(
        'body_too_large',
        `The body is larger than ${reply.request.routeOptions.bodyLimit} bytes.`
      )
    case 'FST_ERR_CTP_INVALID_MEDIA_TYPE':
      return unsupportedType()
    case 'FST_ERR_CTP_INVALID_CONTENT_LENGTH':
    case 'ECONNRESET':
      return malformedBody('is not as long as Content-Length says')
  }
  if (!isOfHost(error, reply)) return internalError(error, reply.request)
  // Fastify sends anything but an Error that is thrown here as it is, with the status so far.
  if (!((error as unknown) instanceof Error)) reply.code(error?.statusCode ?? 500)
  throw error
}

/** A bug of ours is an Error with no status, or one of Fastify's own with 500. */
function isOfHost(error: FastifyError & { status?: number }, reply: FastifyReply): boolean {
  if (!((error as unknown) instanceof Error)) return true
  const status = error.statusCode ?? error.status
  if (status === undefined) return reply.statusCode >= 400 && reply.statusCode !== 500
  return status !== 500 || !String(error.code).startsWith('FST_ERR_')
}

/** JSON.stringify alone would make `{}` of an error, whose fields are not enumerable. */
function serialise(data: unknown): string {
  if (!(data instanceof Error)) return JSON.stringify(data)
  const { statusCode, code, error, message } = data as FastifyError & { error?: string }
  return JSON.stringify({ statusCode, code, error, message })
}

export function internalError(cause: unknown, request: FastifyRequest): FleetAuthError {
  request.server.log.error({ failure: describeSafely(cause) }, 'unexpected failure')
  return new FleetAuthError(
    'internal_error',
    'Something went wrong in the server. Its log says where.'
  )
}

export default definePlugin('error-replies', async (scope) => {
  scope.setErrorHandler<FastifyError>((error, _request, reply) => {
    sendError(reply, toRefusal(error, reply))
  })
  // Our own replies arrive serialised. A host's errors must not be cut to fit our schemas.
  scope.setSerializerCompiler(() => serialise)
})
