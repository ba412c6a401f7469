import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { AdminRoutes, PAGE_FIELDS } from './shared/admin-routes.js'
import { toReply } from './shared/replies.js'
import { Exactly, OrNull, Time } from './shared/schemas.js'

const Value = Type.Optional(
  Type.Union([Type.String(), Type.Array(Type.String()), Type.Null()], {
    description: 'Of a change of group, scopes or agent id'
  })
)
const Entry = Type.Object({
  id: Type.Optional(
    Type.String({ description: 'For `since`. Only an older server leaves it out.' })
  ),
  at: Time,
  actor: Type.String(),
  address: OrNull(Type.String()),
  action: Type.String({ examples: ['user.ban'] }),
  user: OrNull(Type.String()),
  key: Type.Optional(Type.String({ description: "A join key's id" })),
  batch: Type.Optional(Type.String({ description: 'Shared by the rows of one change to many' })),
  reason: Type.Optional(Type.String()),
  api_key: Type.Optional(Type.String({ description: 'The id of the API key that did it' })),
  old: Value,
  new: Value,
  count: Type.Optional(Type.Integer({ description: 'With `fold`: the rows that this stands for' }))
})
const Filter = Exactly({
  ...PAGE_FIELDS,
  since: Type.Optional(
    Type.String({
      description:
        "A row's id, or `now`. Gives the rows after it, oldest first. " +
        'The header X-Last-Id of the reply is the next `since`.'
    })
  ),
  user: Type.Optional(Type.String()),
  batch: Type.Optional(Type.String()),
  action: Type.Optional(Type.String()),
  actor: Type.Optional(Type.String()),
  fold: Type.Optional(Type.Boolean({ description: 'Only the newest row of each batch' }))
})

export default async function auditRoutes(app: FastifyInstance): Promise<void> {
  new AdminRoutes(app, 'Audit').addList('GET /audit', {
    operationId: 'listChanges',
    summary: 'List the changes, newest first',
    roles: ['admin', 'viewer'],
    query: Filter,
    item: Entry,
    handle: async ({ query }) => mapPage(await app.fleetAudit.page(query), toReply)
  })
}
