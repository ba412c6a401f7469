import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { JSON_REPLY } from '../plugins/content-types/reply.js'

const schema = {
  tags: ['Services'],
  operationId: 'getPublicKeys',
  summary: 'The public keys',
  description: 'A service that checks tokens by these keys alone does not see bans.',
  produces: ['application/json'],
  response: {
    200: Type.Object(
      { keys: Type.Array(Type.Object({}, { additionalProperties: true })) },
      { description: 'A JWK Set, empty with HS512' }
    )
  }
}

export default async function jwksRoutes(app: FastifyInstance): Promise<void> {
  const keySet = JSON.stringify({ keys: app.fleetJwt.publicKeys })
  app.get('/.well-known/jwks.json', { schema }, (_request, reply) => {
    reply
      .header('cache-control', 'public, max-age=60')
      .type(JSON_REPLY)
      .send(keySet as never)
  })
}
