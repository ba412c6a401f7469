import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { changeReply } from './shared/replies.js'
import {
  errors,
  Exactly,
  FIELD_ERRORS,
  openTo,
  OrNull,
  PAGE_FIELDS,
  PageOf,
  READ_ERRORS,
  Time
} from './shared/schemas.js'
import { sendPage } from './shared/send-page.js'

const Entry = Type.Object({
  at: Time,
  actor: Type.String(),
  address: OrNull(Type.String()),
  action: Type.String({ examples: ['user.ban'] }),
  user: OrNull(Type.String()),
  key: Type.Optional(Type.String({ description: "A join key's id" })),
  batch: Type.Optional(Type.String({ description: 'Shared by the rows of one change to many' })),
  reason: Type.Optional(Type.String()),
  count: Type.Optional(Type.Integer({ description: 'With `fold`: the rows that this stands for' }))
})
const Filter = Exactly({
  ...PAGE_FIELDS,
  user: Type.Optional(Type.String()),
  batch: Type.Optional(Type.String()),
  action: Type.Optional(Type.String()),
  actor: Type.Optional(Type.String()),
  fold: Type.Optional(Type.Boolean({ description: 'Only the newest row of each batch' }))
})

const schema = {
  tags: ['Audit'],
  operationId: 'listChanges',
  summary: 'List the changes, newest first',
  ...openTo('admin', 'viewer'),
  querystring: Filter,
  response: {
    200: PageOf(Entry, '100 at a time by default'),
    ...errors(...READ_ERRORS, ...FIELD_ERRORS)
  }
}

export default async function auditRoutes(app: FastifyInstance): Promise<void> {
  app.get<{ Querystring: Static<typeof Filter> }>('/audit', { schema }, async (request, reply) => {
    const page = await app.fleetAudit.page(request.query)
    return sendPage(reply, mapPage(page, changeReply))
  })
}
