import { type TArray, type TString, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { ROLES } from '../core/api-keys/roles.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { toReply } from './shared/replies.js'
import { Exactly, OrNull, Time } from './shared/schemas.js'

const Role = Type.String({ enum: ROLES })

function Limit(what: string): TArray<TString> {
  return Type.Array(Type.String(), { description: `The ${what} that a provisioner may give` })
}

const NewKey = Exactly(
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

const Key = Type.Object({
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

export default async function apiKeyRoutes(app: FastifyInstance): Promise<void> {
  const keys = app.fleetApiKeys
  const routes = new AdminRoutes(app, 'API keys')

  routes.add('POST /api-key', {
    operationId: 'createApiKey',
    summary: 'Make a key for a script, a laptop or a service',
    roles: ['admin'],
    refusesKeys: true,
    body: NewKey,
    reply: Type.Object(
      { ...Key.properties, key: Type.String() },
      { description: 'The key is never shown again' }
    ),
    handle: async ({ body, by }) => toReply(await keys.create(body, by))
  })

  routes.addList('GET /api-key', {
    operationId: 'listApiKeys',
    summary: 'List the API keys, newest first',
    roles: ['admin', 'viewer'],
    item: Key,
    handle: async ({ query }) => mapPage(await keys.page(query), toReply)
  })

  routes.add('POST /api-key/:id/revoke', {
    operationId: 'revokeApiKey',
    summary: "Revoke an API key, with its sessions and a provisioner's join keys",
    roles: ['admin'],
    body: Exactly({}, { examples: [{}] }),
    reply: Type.Object({}, { description: 'Done, on every replica' }),
    errors: ['api_key_not_found'],
    async handle({ params, by }) {
      await keys.revoke(params.id, by)
      return {}
    }
  })
}
