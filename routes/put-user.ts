import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { send } from '../plugins/content-types/reply.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { AgentId, Exactly, Password } from './shared/schemas.js'
import { ACCESS_FIELDS } from './shared/users.js'

const Wanted = Exactly(
  {
    password: Type.Optional(Password),
    'agent-id': Type.Optional(AgentId),
    ...ACCESS_FIELDS,
    active: Type.Optional(Type.Boolean())
  },
  { examples: [{ group: 'site-1', scopes: ['logs:write'] }] }
)

const OUTCOME_FIELDS = {
  'user-name': Type.String(),
  user: Type.String(),
  changed: Type.Boolean(),
  password: Type.Optional(Type.String({ description: 'Only where one was generated' }))
}

export default async function putUserRoute(app: FastifyInstance): Promise<void> {
  new AdminRoutes(app, 'Users').addCustom('PUT /user/:username', {
    operationId: 'putUser',
    summary: 'Create a user or make it match, as often as you like',
    description:
      'An absent agent-id, group or scopes is cleared. An absent password or active stays.',
    roles: ['admin'],
    body: Wanted,
    replies: {
      200: Type.Object(OUTCOME_FIELDS, { description: 'It existed, and matches now' }),
      201: Type.Object(OUTCOME_FIELDS, { description: 'It was created' })
    },
    errors: ['user_exists'],
    async handle({ params, body, by, reply }) {
      const { 'agent-id': agentId, ...rest } = body
      const { created, ...outcome } = await app.fleetUsers.put(
        params.username,
        { ...rest, agentId },
        by
      )
      return send(reply, created ? 201 : 200, { 'user-name': outcome.user, ...outcome })
    }
  })
}
