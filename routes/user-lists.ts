import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { checkListFilter } from '../core/users/filters.js'
import { SORT_CHOICES } from '../core/users/orders.js'
import { send, sendLongArray } from '../plugins/content-types/reply.js'
import type { Lister } from '../plugins/user-lists.js'
import { listedUserReply, userReply } from './shared/replies.js'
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
import { type ByName, FILTER_FIELDS, USER_ROUTE, UserParams } from './shared/users.js'

const Listed = Type.Object({
  user: Type.String(),
  active: Type.Boolean(),
  created_at: Type.String({ description: 'UTC, with six decimals and no zone letter' })
})

const Details = Type.Object({
  'agent-id': OrNull(Type.String()),
  group: OrNull(Type.String()),
  scopes: Type.Array(Type.String()),
  joined_with: OrNull(Type.String()),
  last_seen_at: OrNull(Time),
  last_address: OrNull(Type.String()),
  last_refusal: OrNull(Type.Object({ at: Time, reason: Type.String(), address: Type.String() })),
  old_password_in_use: Type.Boolean(),
  ended_token_in_use: Type.Boolean(),
  ban: OrNull(
    Type.Object({
      at: Time,
      by: Type.String(),
      reason: OrNull(Type.String()),
      batch: OrNull(Type.String())
    })
  )
})

const Query = Exactly({
  ...PAGE_FIELDS,
  ...FILTER_FIELDS,
  refused: Type.Optional(Type.Boolean({ description: 'Whether its latest login was refused' })),
  seen: Type.Optional(Type.String({ description: 'Buckets of GET /fleet, such as hour,day' })),
  address: Type.Optional(Type.String({ description: 'The start of last_address' })),
  ended_token_in_use: Type.Optional(
    Type.Boolean({ description: 'Whether it is active, and sent an ended token since its login' })
  ),
  sort: Type.Optional(Type.String({ description: `One of: ${SORT_CHOICES.join(', ')}` })),
  count: Type.Optional(Type.Boolean({ description: 'Adds the header X-Total-Count' })),
  details: Type.Optional(Type.Boolean({ description: 'Gives each user as GET /user/:name does' }))
})

const LIST_SCHEMA = {
  ...USER_ROUTE,
  ...openTo('admin', 'viewer'),
  operationId: 'listUsers',
  summary: 'List users: all of them, unless there is a limit',
  querystring: Query,
  response: {
    200: PageOf(
      Type.Object({ ...Listed.properties, ...Type.Partial(Details).properties }),
      'The users'
    ),
    ...errors(...READ_ERRORS, ...FIELD_ERRORS)
  }
}

const GET_SCHEMA = {
  ...USER_ROUTE,
  ...openTo('admin', 'viewer'),
  operationId: 'getUser',
  summary: 'Read one user',
  params: UserParams,
  querystring: Exactly({}),
  response: {
    200: Type.Object({ ...Listed.properties, ...Details.properties }, { description: 'The user' }),
    ...errors(...READ_ERRORS, ...FIELD_ERRORS, 'user_not_found')
  }
}

async function sendList<User>(
  reply: FastifyReply,
  query: Static<typeof Query>,
  lister: Lister<User>,
  present: (user: User) => object
): Promise<FastifyReply> {
  const filter = checkListFilter(query, 'snake')
  if (query.limit !== undefined) {
    return sendPage(reply, mapPage(await lister.page(filter, query), present))
  }

  const pieces = lister.whole(filter, query)
  if (query.count) reply.header('x-total-count', await lister.count(filter))
  async function* presented(): AsyncGenerator<object[], void> {
    for await (const users of pieces) yield users.map(present)
  }
  return sendLongArray(reply, presented())
}

export default async function userListRoutes(app: FastifyInstance): Promise<void> {
  const { fleetUserLists: userLists } = app

  app.get<{ Querystring: Static<typeof Query> }>(
    '/user',
    { schema: LIST_SCHEMA },
    ({ query }, reply) => {
      if (query.details) return sendList(reply, query, userLists.detailed, userReply)
      return sendList(reply, query, userLists.plain, listedUserReply)
    }
  )

  app.get<ByName>('/user/:username', { schema: GET_SCHEMA }, async ({ params }, reply) => {
    return send(reply, 200, userReply(await userLists.get(params.username)))
  })
}
