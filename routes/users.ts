// Creates, changes and deletes one user.
import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { invalidField } from '../core/api/fields.js'
import { hasMisplacedPassword } from '../core/api/unknown-fields.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { credentialsReply } from './shared/replies.js'
import { AgentId, Empty, Exactly, Password } from './shared/schemas.js'
import { ACCESS_FIELDS, Credentials, KeepTokens } from './shared/users.js'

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

const Rotation = Exactly(
  {
    password: Type.Optional(Password),
    grace: Type.Optional(
      Type.Integer({
        minimum: 0,
        description: 'Seconds for which the old password and its tokens still work'
      })
    )
  },
  { examples: [{ grace: 3600 }] }
)

const Done = Empty('Done, on every replica')

export default async function userRoutes(app: FastifyInstance): Promise<void> {
  const users = app.fleetUsers
  const routes = new AdminRoutes(app, 'Users')

  routes.add('POST /user', {
    operationId: 'createUser',
    summary: 'Create a user',
    roles: ['admin'],
    ignoresQuery: true,
    body: NewUser,
    reply: Credentials,
    errors: ['user_exists'],
    async handle({ body, by }) {
      const { 'user-name': user, 'agent-id': agentId, ...rest } = body
      return credentialsReply(await users.create({ ...rest, user, agentId }, by))
    }
  })

  routes.add('PATCH /user/:username', {
    operationId: 'updateUser',
    summary: 'Ban a user, lift its ban, or change its agent id, group or scopes',
    roles: ['admin'],
    ignoresQuery: true,
    body: Patch,
    status: 204,
    reply: Done,
    errors: ['user_not_found'],
    options: {
      config: { fleetAuthBans: (body) => body.active === false },
      async preValidation({ body }) {
        if (!hasMisplacedPassword(body)) return
        throw invalidField('The password', 'cannot be changed here: use POST /user/:name/password')
      }
    },
    async handle({ params, body, by }) {
      const { 'agent-id': agentId, keep_tokens: keepTokens, ...rest } = body
      await users.update(params.username, { ...rest, agentId, keepTokens }, by)
    }
  })

  routes.add('DELETE /user/:username', {
    operationId: 'deleteUser',
    summary: 'Delete a user, and end its tokens',
    roles: ['admin'],
    ignoresQuery: true,
    status: 204,
    reply: Done,
    errors: ['user_not_found'],
    handle: ({ params, by }) => users.delete(params.username, by)
  })

  routes.add('POST /user/:username/password', {
    operationId: 'setPassword',
    summary: 'Give a user a new password',
    roles: ['admin'],
    body: Rotation,
    reply: Credentials,
    errors: ['user_not_found'],
    handle: async ({ params, body, by }) =>
      credentialsReply(await users.setPassword(params.username, body, by))
  })

  routes.add('DELETE /user/:username/tokens', {
    operationId: 'endTokens',
    summary: 'End all tokens of a user, who may log in again',
    roles: ['admin'],
    status: 204,
    reply: Done,
    errors: ['user_not_found'],
    handle: ({ params, by }) => users.endTokens(params.username, by)
  })
}
