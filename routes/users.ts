import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { invalidField } from '../core/api/fields.js'
import { hasMisplacedPassword } from '../core/api/unknown-fields.js'
import { send } from '../plugins/content-types/reply.js'
import { credentialsReply } from './shared/replies.js'
import {
  AgentId,
  BODY_ERRORS,
  Empty,
  errors,
  openTo,
  Password,
  WRITE_ERRORS
} from './shared/schemas.js'
import {
  ACCESS_FIELDS,
  type ByName,
  Credentials,
  KeepTokens,
  USER_ROUTE,
  UserParams
} from './shared/users.js'

const NewUser = Type.Object(
  {
    'user-name': Type.Optional(
      Type.String({ minLength: 1, maxLength: 100, description: 'Generated if absent' })
    ),
    password: Type.Optional(Password),
    'agent-id': Type.Optional(AgentId),
    ...ACCESS_FIELDS,
    active: Type.Optional(Type.Boolean({ description: 'False creates the user banned' }))
  },
  { examples: [{ 'user-name': 'node-1' }] }
)

const Patch = Type.Object(
  {
    active: Type.Optional(Type.Boolean()),
    'agent-id': Type.Optional(AgentId),
    ...ACCESS_FIELDS,
    keep_tokens: KeepTokens
  },
  { examples: [{ active: false }] }
)

export default async function userRoutes(app: FastifyInstance): Promise<void> {
  const {
    fleetUsers: users,
    fleetAdminAuth: { actorOf }
  } = app

  app.post<{ Body: Static<typeof NewUser> }>(
    '/user',
    {
      schema: {
        ...USER_ROUTE,
        ...openTo('admin'),
        operationId: 'createUser',
        summary: 'Create a user',
        body: NewUser,
        response: { 200: Credentials, ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_exists') }
      }
    },
    async (request, reply) => {
      const { 'user-name': user, 'agent-id': agentId, ...rest } = request.body
      const created = await users.create({ ...rest, user, agentId }, actorOf(request))
      return send(reply, 200, credentialsReply(created))
    }
  )

  app.patch<ByName & { Body: Static<typeof Patch> }>(
    '/user/:username',
    {
      schema: {
        ...USER_ROUTE,
        ...openTo('admin'),
        operationId: 'updateUser',
        summary: 'Ban a user, lift its ban, or change its agent id, group or scopes',
        params: UserParams,
        body: Patch,
        response: {
          204: Empty('Done, on every replica'),
          ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_not_found')
        }
      },
      config: { fleetAuthBans: (body) => body.active === false },
      async preValidation({ body }) {
        if (!hasMisplacedPassword(body)) return
        throw invalidField('The password', 'cannot be changed here: use POST /user/:name/password')
      }
    },
    async (request, reply) => {
      const { 'agent-id': agentId, keep_tokens: keepTokens, ...rest } = request.body
      const fields = { ...rest, agentId, keepTokens }
      await users.update(request.params.username, fields, actorOf(request))
      return send(reply, 204)
    }
  )

  app.delete<ByName>(
    '/user/:username',
    {
      schema: {
        ...USER_ROUTE,
        ...openTo('admin'),
        operationId: 'deleteUser',
        summary: 'Delete a user, and end its tokens',
        params: UserParams,
        response: {
          204: Empty('Done, on every replica'),
          ...errors(...WRITE_ERRORS, 'user_not_found')
        }
      }
    },
    async (request, reply) => {
      await users.delete(request.params.username, actorOf(request))
      return send(reply, 204)
    }
  )
}
