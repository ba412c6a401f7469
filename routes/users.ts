import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { invalidField } from '../core/fields.js'
import { mapPage } from '../core/paging.js'
import { send, sendLongArray } from '../plugins/content-types/reply.js'
import type { ListedUser, UserQuery } from '../plugins/directory.js'
import { hasMisplacedPassword } from '../plugins/users.js'
import {
  AgentId,
  BODY_ERRORS,
  Empty,
  errors,
  Exactly,
  FIELD_ERRORS,
  LOGIN_ERRORS,
  PAGE_FIELDS,
  PageOf,
  Password,
  WRITE_ERRORS
} from './shared/schemas.js'
import { sendPage } from './shared/send-page.js'
import {
  type ByName,
  Credentials,
  credentialsReply,
  USER_ROUTE,
  UserParams
} from './shared/users.js'

const Listed = Type.Object({
  user: Type.String(),
  active: Type.Boolean(),
  created_at: Type.String({ description: 'UTC, with six decimals and no zone letter' })
})

const NewUser = Type.Object(
  {
    'user-name': Type.Optional(
      Type.String({ minLength: 1, maxLength: 100, description: 'Generated if absent' })
    ),
    password: Type.Optional(Password),
    'agent-id': Type.Optional(AgentId),
    active: Type.Optional(Type.Boolean({ description: 'False creates the user banned' }))
  },
  { examples: [{ 'user-name': 'node-1' }] }
)

const Amendment = Type.Object(
  { active: Type.Optional(Type.Boolean()), 'agent-id': Type.Optional(AgentId) },
  { examples: [{ active: false }] }
)
const Filter = Exactly({
  ...PAGE_FIELDS,
  active: Type.Optional(Type.Boolean()),
  prefix: Type.Optional(Type.String())
})

const STREAMED_PAGE_SIZE = 1000

function listed({ name, active, createdAt }: ListedUser): Static<typeof Listed> {
  return { user: name, active, created_at: createdAt }
}

export default async function userRoutes(app: FastifyInstance): Promise<void> {
  const {
    fleetUsers: users,
    fleetDirectory: directory,
    fleetAdminAuth: { actorOf }
  } = app

  async function* everyPage(query: UserQuery): AsyncGenerator<object[], void> {
    let { after } = query
    do {
      const { items, next } = await directory.page({ ...query, after, limit: STREAMED_PAGE_SIZE })
      yield items.map(listed)
      after = next
    } while (after !== undefined)
  }

  app.post<{ Body: Static<typeof NewUser> }>(
    '/user',
    {
      schema: {
        ...USER_ROUTE,
        operationId: 'createUser',
        summary: 'Create a user',
        body: NewUser,
        response: { 200: Credentials, ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_exists') }
      }
    },
    async (request, reply) => {
      const { 'user-name': user, password, 'agent-id': agentId, active } = request.body
      const created = await users.create({ user, password, agentId, active }, actorOf(request))
      return send(reply, 200, credentialsReply(created))
    }
  )

  app.get<{ Querystring: Static<typeof Filter> }>(
    '/user',
    {
      schema: {
        ...USER_ROUTE,
        operationId: 'listUsers',
        summary: 'List users by name: all of them, unless there is a limit',
        querystring: Filter,
        response: { 200: PageOf(Listed, 'The users'), ...errors(...LOGIN_ERRORS, ...FIELD_ERRORS) }
      }
    },
    async ({ query }, reply) => {
      if (query.limit === undefined) return sendLongArray(reply, everyPage(query))
      return sendPage(reply, mapPage(await directory.page(query), listed))
    }
  )

  app.get<ByName>(
    '/user/:username',
    {
      schema: {
        ...USER_ROUTE,
        operationId: 'getUser',
        summary: 'Read one user',
        params: UserParams,
        querystring: Exactly({}),
        response: {
          200: Type.Object(
            { ...Listed.properties, 'agent-id': Type.Union([Type.String(), Type.Null()]) },
            { description: 'The user' }
          ),
          ...errors(...LOGIN_ERRORS, ...FIELD_ERRORS, 'user_not_found')
        }
      }
    },
    async (request, reply) => {
      const user = await directory.get(request.params.username)
      return send(reply, 200, { ...listed(user), 'agent-id': user.agentId ?? null })
    }
  )

  app.patch<ByName & { Body: Static<typeof Amendment> }>(
    '/user/:username',
    {
      schema: {
        ...USER_ROUTE,
        operationId: 'updateUser',
        summary: 'Ban a user, lift its ban, or change its agent id',
        params: UserParams,
        body: Amendment,
        response: {
          204: Empty('Done, on every replica'),
          ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_not_found')
        }
      },
      async preValidation({ body }) {
        if (!hasMisplacedPassword(body)) return
        throw invalidField('The password', 'cannot be changed here: use POST /user/:name/password')
      }
    },
    async (request, reply) => {
      await users.update(
        request.params.username,
        { active: request.body.active, agentId: request.body['agent-id'] },
        actorOf(request)
      )
      return send(reply, 204)
    }
  )

  app.delete<ByName>(
    '/user/:username',
    {
      schema: {
        ...USER_ROUTE,
        operationId: 'deleteUser',
        summary: 'Delete a user, and end its tokens',
        params: UserParams,
        response: {
          204: Empty('Done, on every replica'),
          ...errors(...LOGIN_ERRORS, 'store_full', 'user_not_found')
        }
      }
    },
    async (request, reply) => {
      await users.delete(request.params.username, actorOf(request))
      return send(reply, 204)
    }
  )
}
