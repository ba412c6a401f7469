import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import type { Caller } from '../plugins/admin-auth.js'
import { send } from '../plugins/content-types/reply.js'
import { joinKeyReply } from './shared/replies.js'
import {
  BODY_ERRORS,
  errors,
  Exactly,
  FIELD_ERRORS,
  openTo,
  OrNull,
  PAGE_FIELDS,
  PageOf,
  READ_ERRORS,
  Time,
  WRITE_ERRORS
} from './shared/schemas.js'
import { sendPage } from './shared/send-page.js'
import { ACCESS_FIELDS, CHANGED_FIELDS, Reason } from './shared/users.js'

const KEY_ROUTE = { tags: ['Joining'], querystring: Exactly({}) }

const Terms = Exactly(
  {
    ...ACCESS_FIELDS,
    prefix: Type.Optional(Type.String({ description: 'What its names must begin with' })),
    uses: Type.Optional(Type.Integer({ minimum: 1, default: 1 })),
    ttl: Type.Optional(Type.Union([Type.String(), Type.Integer()], { default: '24h' })),
    user: Type.Optional(Type.String({ description: 'For a re-imaged machine: its existing user' })),
    note: Type.Optional(Type.String({ maxLength: 256 }))
  },
  { examples: [{ group: 'site-1', uses: 10 }] }
)

const Listed = Type.Object({
  id: Type.String(),
  group: OrNull(Type.String()),
  scopes: Type.Array(Type.String()),
  prefix: OrNull(Type.String()),
  user: OrNull(Type.String()),
  note: OrNull(Type.String()),
  uses: Type.Integer(),
  used: Type.Integer(),
  revoked: Type.Boolean(),
  created_at: Time,
  created_by: Type.String(),
  expires_at: Time
})

const Paging = Exactly(PAGE_FIELDS)
const Revocation = Exactly({
  ban: Type.Optional(Type.Boolean({ description: 'Also bans every user that joined with it' })),
  reason: Reason
})

const CREATE_SCHEMA = {
  ...KEY_ROUTE,
  ...openTo('admin', 'provisioner'),
  operationId: 'createJoinKey',
  summary: 'Make a key with which machines join',
  body: Terms,
  response: {
    200: Type.Object(
      { ...Listed.properties, key: Type.String() },
      { description: 'The key is never shown again' }
    ),
    ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_not_found')
  }
}

const LIST_SCHEMA = {
  ...KEY_ROUTE,
  ...openTo('admin', 'viewer'),
  operationId: 'listJoinKeys',
  summary: 'List the join keys, newest first',
  querystring: Paging,
  response: {
    200: PageOf(Listed, '100 at a time by default'),
    ...errors(...READ_ERRORS, ...FIELD_ERRORS)
  }
}

const REVOKE_SCHEMA = {
  ...KEY_ROUTE,
  ...openTo('admin', 'provisioner'),
  operationId: 'revokeJoinKey',
  summary: 'Revoke a join key, and perhaps ban all that it let in',
  params: Type.Object({ id: Type.String() }),
  body: Revocation,
  response: {
    200: Type.Object(
      { banned: Type.Integer(), ...CHANGED_FIELDS },
      { description: 'Done, on every replica' }
    ),
    ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'join_key_not_found')
  }
}

export default async function joinKeyRoutes(app: FastifyInstance): Promise<void> {
  const {
    fleetJoinKeys: keys,
    fleetAdminAuth: { actorOf, callerOf }
  } = app

  function provisionerOf(request: FastifyRequest): Caller['key'] {
    const { role, key } = callerOf(request)
    return role === 'provisioner' ? key : undefined
  }

  app.post<{ Body: Static<typeof Terms> }>(
    '/join-key',
    { schema: CREATE_SCHEMA },
    async (request, reply) => {
      const { key, ...made } = await keys.create(
        request.body,
        actorOf(request),
        provisionerOf(request)
      )
      return send(reply, 200, { ...joinKeyReply(made), key })
    }
  )

  app.get<{ Querystring: Static<typeof Paging> }>(
    '/join-key',
    { schema: LIST_SCHEMA },
    async ({ query }, reply) => {
      return sendPage(reply, mapPage(await keys.page(query), joinKeyReply))
    }
  )

  app.post<{ Params: { id: string }; Body: Static<typeof Revocation> }>(
    '/join-key/:id/revoke',
    { schema: REVOKE_SCHEMA },
    async (request, reply) => {
      const { params, body } = request
      const result = await keys.revoke(params.id, body, actorOf(request), provisionerOf(request))
      return send(reply, 200, result)
    }
  )
}
