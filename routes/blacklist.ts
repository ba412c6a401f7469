import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import { FleetAuthError } from '../core/errors.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { toReply } from './shared/replies.js'
import { Empty, Time } from './shared/schemas.js'
import { Reason } from './shared/users.js'

export default async function blacklistRoutes(app: FastifyInstance): Promise<void> {
  const { fleetUsers: users, fleetBlacklist: blacklist } = app
  const routes = new AdminRoutes(app, 'Blacklist')

  routes.add('POST /blacklist/user', {
    operationId: 'banUser',
    summary: 'Ban a user, and end its tokens for good',
    roles: ['admin'],
    ignoresQuery: true,
    body: Type.Object(
      { user: Type.Optional(Type.String()), reason: Reason },
      { examples: [{ user: 'node-1', reason: 'stolen' }] }
    ),
    reply: Empty('Banned, on every replica'),
    errors: ['user_not_found'],
    options: { config: { fleetAuthBans: (body) => typeof body.user === 'string' } },
    async handle({ body, by }) {
      if (body.user === undefined) {
        throw new FleetAuthError('user_not_found', 'Name the user to ban in the field "user".')
      }
      await users.ban(body.user, body.reason, by)
    }
  })

  routes.add('POST /blacklist/token', {
    operationId: 'banToken',
    summary: 'Ban one token',
    roles: ['admin'],
    ignoresQuery: true,
    body: Type.Object(
      { token: Type.Optional(Type.String()) },
      { examples: [{ token: '<token>' }] }
    ),
    reply: Empty('Banned, on every replica'),
    errors: ['token_not_found'],
    options: { config: { fleetAuthBans: (body) => typeof body.token === 'string' } },
    async handle({ body, by }) {
      if (body.token === undefined) {
        throw new FleetAuthError('token_not_found', 'Give the token to ban in the field "token".')
      }
      await blacklist.ban(body.token, by)
    }
  })

  routes.addList('GET /blacklist/token', {
    operationId: 'listBannedTokens',
    summary: 'List the banned tokens that have not expired',
    roles: ['admin', 'viewer'],
    item: Type.Object({ jti: Type.String(), user: Type.String(), expires_at: Time }),
    pageDescription: 'By jti, 100 at a time by default',
    async handle({ query }) {
      const page = await blacklist.page(query)
      return mapPage(page, ({ tokenId: jti, user, expiresAt }) => toReply({ jti, user, expiresAt }))
    }
  })
}
