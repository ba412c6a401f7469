import { finished } from 'node:stream/promises'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { invalidField } from '../core/api/fields.js'
import { FleetAuthError } from '../core/errors.js'
import { agentOf, checkRequiredScopes, withHeaders } from '../core/tokens/agent.js'
import { bearerToken } from '../core/tokens/claims.js'
import { sendError } from '../plugins/content-types/reply.js'
import { internalError } from '../plugins/error-replies.js'
import type { Guard, Guards } from './types.js'

function asRefusal(cause: unknown, request: FastifyRequest): FleetAuthError {
  return cause instanceof FleetAuthError ? cause : internalError(cause, request)
}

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
  const error = asRefusal(cause, request)
  await finished(sendError(reply, error).raw).catch(() => {})
  // The client left while a host's onSend hook held the reply. Fastify must not send a second one.
  if (!reply.sent) reply.hijack()
  throw error
}

function replying(check: Guard): Guard {
  return (request, reply) =>
    check(request, reply).catch((error: unknown) => refuse(error, request, reply))
}

/** Hooks for a host's own routes. */
export function createGuards(scope: FastifyInstance): Guards {
  const { fleetTokens: tokens, fleetAdminAuth: adminAuth } = scope
  const earlierRefusals = new WeakMap<FastifyRequest, FleetAuthError>()

  function hasToken(request: FastifyRequest): boolean {
    const isBearer = bearerToken(request.headers.authorization) !== undefined
    return isBearer && !adminAuth.hasApiKey(request)
  }

  function checkAgent(scopes?: string[]): Guard {
    return async (request) => {
      const token = bearerToken(request.headers.authorization)
      request.agent = agentOf(await tokens.check(token, scopes))
    }
  }

  /** An agent that a host also lets in is no failed login of an admin. */
  const checkAdminIfMeant: Guard = async (request, reply) => {
    if (!hasToken(request)) return adminAuth.authenticate(request, reply)
    throw new FleetAuthError('invalid_credentials', 'A token is no credential of an admin.')
  }

  /**
   * @fastify/auth answers with the last error. A guard that found no credentials of its kind
   * therefore repeats the one before, or a 503 or 429 would come out as 401.
   */
  function throwing(check: Guard, isMeant: (request: FastifyRequest) => boolean): Guard {
    return (request, reply) =>
      check(request, reply).catch((cause: unknown) => {
        const earlier = isMeant(request) ? undefined : earlierRefusals.get(request)
        const error = earlier ?? asRefusal(cause, request)
        earlierRefusals.set(request, error)
        // Fastify's own error handler sends the headers.
        throw withHeaders(error)
      })
  }

  return {
    requireAgent: replying(checkAgent()),
    requireScope: (...scopes) => replying(checkAgent(someScopes(scopes))),
    requireAdmin: replying(adminAuth.authenticate),
    authenticateAgent: throwing(checkAgent(), hasToken),
    authenticateAdmin: throwing(checkAdminIfMeant, (request) => !hasToken(request))
  }
}

/** An empty list, as from a setting that is missing, must not open a route to every token. */
function someScopes(scopes: unknown[]): string[] {
  if (scopes.length === 0) throw invalidField('requireScope', 'needs at least one scope')
  return checkRequiredScopes('Each scope of requireScope', scopes)
}
