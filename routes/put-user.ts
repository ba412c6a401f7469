import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { send } from '../plugins/content-types/reply.js'
import {
  AgentId,
  BODY_ERRORS,
  errors,
  Exactly,
  openTo,
  Password,
  WRITE_ERRORS
} from './shared/schemas.js'
import { ACCESS_FIELDS, type ByName, USER_ROUTE, UserParams } from './shared/users.js'

const Wanted = Exactly({
  password: Type.Optional(Password),
  'agent-id': Type.Optional(AgentId),
  ...ACCESS_FIELDS,
  active: Type.Optional(Type.Boolean())
})

const OUTCOME_FIELDS = {
  'user-name': Type.String(),
  user: Type.String(),
  changed: Type.Boolean(),
  password: Type.Optional(Type.String({ description: 'Only where one was generated' }))
}

const schema = {
  ...USER_ROUTE,
  ...openTo('admin'),
  operationId: 'putUser',
  summary: 'Create a user or make it match, as often as you like',
  description:
    'An absent agent-id, group or scopes is cleared. An absent password or active stays.',
  params: UserParams,
  querystring: Exactly({}),
  body: Wanted,
  response: {
    200: Type.Object(OUTCOME_FIELDS, { description: 'It existed, and matches now' }),
    201: Type.Object(OUTCOME_FIELDS, { description: 'It was created' }),
    ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_exists')
  }
}

export default async function putUserRoute(app: FastifyInstance): Promise<void> {
  const {
    fleetUsers: users,
    fleetAdminAuth: { actorOf }
  } = app

  app.put<ByName & { Body: Static<typeof Wanted> }>(
    '/user/:username',
    { schema },
    async (request, reply) => {
      const { 'agent-id': agentId, ...rest } = request.body
      const { created, ...outcome } = await users.put(
        request.params.username,
        { ...rest, agentId },
        actorOf(request)
      )
      return send(reply, created ? 201 : 200, { 'user-name': outcome.user, ...outcome })
    }
  )
}
