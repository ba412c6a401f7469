import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import type { Caller } from '../plugins/admin-auth.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { toReply } from './shared/replies.js'
import { Exactly, OrNull, Time } from './shared/schemas.js'
import { ACCESS_FIELDS, CHANGED_FIELDS, Reason } from './shared/users.js'

const NewKey = Exactly(
  {
    ...ACCESS_FIELDS,
    prefix: Type.Optional(Type.String({ description: 'What its names must begin with' })),
    uses: Type.Optional(Type.Integer({ minimum: 1, default: 1 })),
    ttl: Type.Optional(Type.Union([Type.String(), Type.Integer()], { default: '24h' })),
    user: Type.Optional(Type.String({ description: 'For a re-imaged machine: its existing user' })),
    note: Type.Optional(Type.String({ maxLength: 256 })),
    delete_after: Type.Optional(
      Type.Union([Type.String(), Type.Integer()], {
        description: 'Deletes its users once they have not been seen for this long: an hour or more'
      })
    )
  },
  { examples: [{ group: 'site-1', uses: 10 }] }
)

const Key = Type.Object({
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
  expires_at: Time,
  delete_after: Type.Optional(OrNull(Type.Integer({ description: 'In seconds' })))
})

const Revocation = Exactly(
  {
    ban: Type.Optional(Type.Boolean({ description: 'Also bans every user that joined with it' })),
    reason: Reason
  },
  { examples: [{ ban: false }] }
)

function provisionerOf({ role, key }: Caller): Caller['key'] {
  return role === 'provisioner' ? key : undefined
}

export default async function joinKeyRoutes(app: FastifyInstance): Promise<void> {
  const keys = app.fleetJoinKeys
  const routes = new AdminRoutes(app, 'Joining')

  routes.add('POST /join-key', {
    operationId: 'createJoinKey',
    summary: 'Make a key with which machines join',
    roles: ['admin', 'provisioner'],
    body: NewKey,
    reply: Type.Object(
      { ...Key.properties, key: Type.String() },
      { description: 'The key is never shown again' }
    ),
    errors: ['user_not_found'],
    handle: async ({ body: { delete_after: deleteAfter, ...terms }, by, caller }) =>
      toReply(await keys.create({ ...terms, deleteAfter }, by, provisionerOf(caller)))
  })

  routes.addList('GET /join-key', {
    operationId: 'listJoinKeys',
    summary: 'List the join keys, newest first',
    roles: ['admin', 'viewer'],
    item: Key,
    handle: async ({ query }) => mapPage(await keys.page(query), toReply)
  })

  routes.add('POST /join-key/:id/revoke', {
    operationId: 'revokeJoinKey',
    summary: 'Revoke a join key, and perhaps ban all that it let in',
    roles: ['admin', 'provisioner'],
    body: Revocation,
    reply: Type.Object(
      { banned: Type.Integer(), ...CHANGED_FIELDS },
      { description: 'Done, on every replica' }
    ),
    errors: ['join_key_not_found'],
    handle: ({ params, body, by, caller }) =>
      keys.revoke(params.id, body, by, provisionerOf(caller))
  })
}
