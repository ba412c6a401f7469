import { Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods } from 'fastify'
import { bearerToken } from '../core/claims.js'
import { send } from '../plugins/content-types/reply.js'
import { errors } from './shared/schemas.js'

const schema = {
  tags: ['Services'],
  operationId: 'verify',
  summary: 'Check a token, for nginx auth_request and its kin',
  description: 'Takes any method, and ignores the body.',
  security: [{ token: [] }],
  response: {
    200: Type.Null({
      description: 'The token is valid',
      headers: {
        'X-Auth-User': Type.String({ description: 'Percent-encoded' }),
        'X-Auth-Agent-Id': Type.String({ description: 'Percent-encoded, if one is recorded' })
      }
    }),
    ...errors(
      'token_missing',
      'token_invalid',
      'token_expired',
      'token_revoked',
      'store_unavailable'
    )
  }
}

export default async function verifyRoutes(app: FastifyInstance): Promise<void> {
  const { fleetTokens: tokens } = app

  function verify(request: FastifyRequest, reply: FastifyReply): void {
    tokens
      .check(bearerToken(request.headers.authorization))
      .then(({ user, agentId }) => {
        reply.header('x-auth-user', encodeURIComponent(user))
        if (agentId !== undefined) reply.header('x-auth-agent-id', encodeURIComponent(agentId))
        send(reply, 200)
      })
      .catch((error: unknown) => {
        reply.send(error)
      })
  }

  app.route({ method: 'GET', url: '/verify', schema, exposeHeadRoute: false, handler: verify })
  app.route({
    method: app.supportedMethods.filter((method) => method !== 'GET') as HTTPMethods[],
    url: '/verify',
    schema: { hide: true } as object,
    // Answers before Fastify looks at the body or its type, which a proxy passes on from the
    // request that it guards.
    onRequest: (request, reply, _done) => verify(request, reply),
    handler: verify
  })
}
