import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import type { ListedUserReply } from '../core/api/replies.js'
import { LIST_FILTERS } from '../core/users/filter-table.js'
import { checkListFilter } from '../core/users/filters.js'
import { splitScopes } from '../core/users/groups-and-scopes.js'
import { SORT_CHOICES } from '../core/users/orders.js'
import { sendLongArray } from '../plugins/content-types/reply.js'
import type { DetailedUser, ListedUser, Lister } from '../plugins/user-lists.js'
import { AdminRoutes, PAGE_FIELDS, PageOf, sendPage } from './shared/admin-routes.js'
import { Exactly, OrNull, Time } from './shared/schemas.js'
import { filterFields } from './shared/users.js'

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
  password_grace_ends_at: Type.Optional(Time),
  ended_token_in_use: Type.Boolean(),
  agent_version: OrNull(Type.String()),
  cloned: Type.Boolean(),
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
  ...filterFields(LIST_FILTERS),
  sort: Type.Optional(Type.String({ description: `One of: ${SORT_CHOICES.join(', ')}` })),
  count: Type.Optional(Type.Boolean({ description: 'Adds the header X-Total-Count' })),
  details: Type.Optional(Type.Boolean({ description: 'Gives each user as GET /user/:name does' }))
})

function listedUserReply({ name, active, createdAt }: ListedUser): ListedUserReply {
  return { user: name, active, created_at: createdAt }
}

function userReply(user: DetailedUser): Static<typeof Listed> & Static<typeof Details> {
  const { refusedAt: at, refusalReason: reason, refusalAddress: address } = user
  const { banAt, banBy: by, banReason, banBatch: batch } = user
  return {
    ...listedUserReply(user),
    'agent-id': user.agentId,
    group: user.groupName,
    scopes: splitScopes(user.scopes),
    joined_with: user.joinedWith,
    last_seen_at: user.seenAt,
    last_address: user.loginAddress,
    last_refusal: at && reason && address ? { at, reason, address } : null,
    old_password_in_use: user.oldPasswordInUse,
    ...(user.passwordGraceEndsAt && { password_grace_ends_at: user.passwordGraceEndsAt }),
    ended_token_in_use: user.endedTokenInUse,
    agent_version: user.agentVersion,
    cloned: user.cloned,
    ban: banAt && by ? { at: banAt, by, reason: banReason, batch } : null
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
  const lists = app.fleetUserLists
  const routes = new AdminRoutes(app, 'Users')

  routes.addCustom('GET /user', {
    operationId: 'listUsers',
    summary: 'List users: all of them, unless there is a limit',
    roles: ['admin', 'viewer'],
    query: Query,
    replies: {
      200: PageOf(
        Type.Object({ ...Listed.properties, ...Type.Partial(Details).properties }),
        'The users'
      )
    },
    handle({ query, reply }) {
      if (query.details) return sendList(reply, query, lists.detailed, userReply)
      return sendList(reply, query, lists.plain, listedUserReply)
    }
  })

  routes.add('GET /user/:username', {
    operationId: 'getUser',
    summary: 'Read one user',
    roles: ['admin', 'viewer'],
    reply: Type.Object(
      { ...Listed.properties, ...Details.properties },
      { description: 'The user' }
    ),
    errors: ['user_not_found'],
    handle: async ({ params }) => userReply(await lists.get(params.username))
  })
}
