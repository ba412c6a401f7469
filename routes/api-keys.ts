import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { ROLES } from '../core/api-keys/roles.js'
import { send } from '../plugins/content-types/reply.js'
import { apiKeyReply } from './shared/replies.js'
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

const KEY_ROUTE = { tags: ['API keys'], querystring: Exactly({}) }
const Role = Type.String({ enum: ROLES })

function Limit(what: string): ReturnType<typeof Type.Array> {
  return Type.Array(Type.String(), { description: `The ${what} that a provisioner may give` })
}

const Terms = Exactly(
  {
    name: Type.String({ maxLength: 100, description: 'Shown in the audit trail' }),
    role: Role,
    ttl: Type.Optional(
      Type.Union([Type.String(), Type.Integer()], { description: '90d, or for a checker no end' })
    ),
    groups: Type.Optional(Limit('groups')),
    scopes: Type.Optional(Limit('scopes'))
  },
  { examples: [{ name: 'laptop', role: 'viewer' }] }
)

const Listed = Type.Object({
  id: Type.String(),
  name: Type.String(),
  role: Role,
  groups: Limit('groups'),
  scopes: Limit('scopes'),
  revoked: Type.Boolean(),
  created_at: Time,
  created_by: Type.String(),
  expires_at: OrNull(Time),
  last_used_at: OrNull(Time)
})

const Paging = Exactly(PAGE_FIELDS)

const CREATE_SCHEMA = {
  ...KEY_ROUTE,
  ...openTo('admin'),
  'x-refuses-keys': true,
  security: [{ admin: [] }],
  operationId: 'createApiKey',
  summary: 'Make a key for a script, a laptop or a service',
  body: Terms,
  response: {
    200: Type.Object(
      { ...Listed.properties, key: Type.String() },
      { description: 'The key is never shown again' }
    ),
    ...errors(...WRITE_ERRORS, ...BODY_ERRORS)
  }
}

const LIST_SCHEMA = {
  ...KEY_ROUTE,
  ...openTo('admin', 'viewer'),
  operationId: 'listApiKeys',
  summary: 'List the API keys, newest first',
  querystring: Paging,
  response: {
    200: PageOf(Listed, '100 at a time by default'),
    ...errors(...READ_ERRORS, ...FIELD_ERRORS)
  }
}

const REVOKE_SCHEMA = {
  ...KEY_ROUTE,
  ...openTo('admin'),
  operationId: 'revokeApiKey',
  summary: "Revoke an API key, with its sessions and a provisioner's join keys",
  params: Type.Object({ id: Type.String() }),
  body: Exactly({}),
  response: {
    200: Type.Object({}, { description: 'Done, on every replica' }),
    ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'api_key_not_found')
  }
}

export default async function apiKeyRoutes(app: FastifyInstance): Promise<void> {
  const {
    fleetApiKeys: keys,
    fleetAdminAuth: { actorOf }
  } = app

  app.post<{ Body: Static<typeof Terms> }>(
    '/api-key',
    { schema: CREATE_SCHEMA },
    async (request, reply) => {
      const { key, ...made } = await keys.create(request.body, actorOf(request))
      return send(reply, 200, { ...apiKeyReply(made), key })
    }
  )

  app.get<{ Querystring: Static<typeof Paging> }>(
    '/api-key',
    { schema: LIST_SCHEMA },
    async ({ query }, reply) => {
      return sendPage(reply, mapPage(await keys.page(query), apiKeyReply))
    }
  )

  app.post<{ Params: { id: string } }>(
    '/api-key/:id/revoke',
    { schema: REVOKE_SCHEMA },
    async (request, reply) => {
      await keys.revoke(request.params.id, actorOf(request))
      return send(reply, 200, {})
    }
  )
}
