import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { FleetAuthError } from '../core/errors.js'
import { send } from '../plugins/content-types/reply.js'
import {
  BODY_ERRORS,
  Empty,
  errors,
  Exactly,
  FIELD_ERRORS,
  openTo,
  PAGE_FIELDS,
  PageOf,
  READ_ERRORS,
  Time,
  WRITE_ERRORS
} from './shared/schemas.js'
import { sendPage } from './shared/send-page.js'
import { Reason } from './shared/users.js'

const BLACKLIST_ROUTE = { tags: ['Blacklist'] }
const UserBan = Type.Object({ user: Type.Optional(Type.String()), reason: Reason })
const TokenBan = Type.Object({ token: Type.Optional(Type.String()) })
const Paging = Exactly(PAGE_FIELDS)
const Entry = Type.Object({ jti: Type.String(), user: Type.String(), expires_at: Time })

export default async function blacklistRoutes(app: FastifyInstance): Promise<void> {
  const {
    fleetUsers: users,
    fleetBlacklist: blacklist,
    fleetAdminAuth: { actorOf }
  } = app

  app.post<{ Body: Static<typeof UserBan> }>(
    '/blacklist/user',
    {
      config: { fleetAuthBans: (body) => typeof body.user === 'string' },
      schema: {
        ...BLACKLIST_ROUTE,
        ...openTo('admin'),
        operationId: 'banUser',
        summary: 'Ban a user, and end its tokens for good',
        body: UserBan,
        response: {
          200: Empty('Banned, on every replica'),
          ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_not_found')
        }
      }
    },
    async (request, reply) => {
      if (request.body.user === undefined) {
        throw new FleetAuthError('user_not_found', 'Name the user to ban in the field "user".')
      }
      await users.ban(request.body.user, request.body.reason, actorOf(request))
      return send(reply, 200)
    }
  )

  app.post<{ Body: Static<typeof TokenBan> }>(
    '/blacklist/token',
    {
      config: { fleetAuthBans: (body) => typeof body.token === 'string' },
      schema: {
        ...BLACKLIST_ROUTE,
        ...openTo('admin'),
        operationId: 'banToken',
        summary: 'Ban one token',
        body: TokenBan,
        response: {
          200: Empty('Banned, on every replica'),
          ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'token_not_found')
        }
      }
    },
    async (request, reply) => {
      if (request.body.token === undefined) {
        throw new FleetAuthError('token_not_found', 'Give the token to ban in the field "token".')
      }
      await blacklist.ban(request.body.token, actorOf(request))
      return send(reply, 200)
    }
  )

  app.get<{ Querystring: Static<typeof Paging> }>(
    '/blacklist/token',
    {
      schema: {
        ...BLACKLIST_ROUTE,
        ...openTo('admin', 'viewer'),
        operationId: 'listBannedTokens',
        summary: 'List the banned tokens that have not expired',
        querystring: Paging,
        response: {
          200: PageOf(Entry, 'By jti, 100 at a time by default'),
          ...errors(...READ_ERRORS, ...FIELD_ERRORS)
        }
      }
    },
    async (request, reply) => {
      const page = await blacklist.page(request.query)
      return sendPage(
        reply,
        mapPage(page, (row): Static<typeof Entry> => ({
          jti: row.tokenId,
          user: row.user,
          expires_at: row.expiresAt.toISOString()
        }))
      )
    }
  )
}
