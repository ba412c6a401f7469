import { finished } from 'node:stream/promises'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { agentOf, bearerToken } from '../core/claims.js'
import { FleetAuthError } from '../core/errors.js'
import { sendError } from '../plugins/content-types/reply.js'
import { internalError } from '../plugins/error-replies.js'
import type { FleetAuth } from './types.js'

/**
 * Sends the refusal itself, since a host's error handler might turn it into anything. It then
 * throws as well, which Fastify ignores after a reply, so that a handler which calls a guard by
 * hand cannot run on.
 */
async function refuse(
  cause: unknown,
  request: FastifyRequest,
  reply: FastifyReply
): Promise<never> {
  const error = cause instanceof FleetAuthError ? cause : internalError(cause, request)
  await finished(sendError(reply, error).raw).catch(() => {})
  // The client left while a host's onSend hook held the reply. Fastify must not answer the throw
  // with a second one.
  if (!reply.sent) reply.hijack()
  throw error
}

/** Hooks for a host's own routes. */
export function createGuards(
  scope: FastifyInstance
): Pick<FleetAuth, 'requireAgent' | 'requireAdmin'> {
  const { fleetTokens: tokens, fleetAdminAuth: adminAuth } = scope
  return {
    async requireAgent(request, reply) {
      try {
        request.agent = agentOf(await tokens.check(bearerToken(request.headers.authorization)))
      } catch (error) {
        await refuse(error, request, reply)
      }
    },
    async requireAdmin(request, reply) {
      await adminAuth
        .authenticate(request, reply)
        .catch((error: unknown) => refuse(error, request, reply))
    }
  }
}
