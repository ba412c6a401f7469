// Gives a user a new password, or ends its tokens.
import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { send } from '../plugins/content-types/reply.js'
import { credentialsReply } from './shared/replies.js'
import {
  BODY_ERRORS,
  Empty,
  errors,
  Exactly,
  openTo,
  Password,
  WRITE_ERRORS
} from './shared/schemas.js'
import { type ByName, Credentials, USER_ROUTE, UserParams } from './shared/users.js'

const Rotation = Exactly(
  {
    password: Type.Optional(Password),
    grace: Type.Optional(
      Type.Integer({
        minimum: 0,
        description: 'Seconds for which the old password and its tokens still work'
      })
    )
  },
  { examples: [{ grace: 3600 }] }
)

export default async function userCredentialRoutes(app: FastifyInstance): Promise<void> {
  const {
    fleetUsers: users,
    fleetAdminAuth: { actorOf }
  } = app

  app.post<ByName & { Body: Static<typeof Rotation> }>(
    '/user/:username/password',
    {
      schema: {
        ...USER_ROUTE,
        ...openTo('admin'),
        operationId: 'setPassword',
        summary: 'Give a user a new password',
        params: UserParams,
        querystring: Exactly({}),
        body: Rotation,
        response: { 200: Credentials, ...errors(...WRITE_ERRORS, ...BODY_ERRORS, 'user_not_found') }
      }
    },
    async (request, reply) => {
      return send(
        reply,
        200,
        credentialsReply(
          await users.setPassword(request.params.username, request.body, actorOf(request))
        )
      )
    }
  )

  app.delete<ByName>(
    '/user/:username/tokens',
    {
      schema: {
        ...USER_ROUTE,
        ...openTo('admin'),
        operationId: 'endTokens',
        summary: 'End all tokens of a user, who may log in again',
        params: UserParams,
        querystring: Exactly({}),
        response: {
          204: Empty('Done, on every replica'),
          ...errors(...WRITE_ERRORS, 'user_not_found')
        }
      }
    },
    async (request, reply) => {
      await users.endTokens(request.params.username, actorOf(request))
      return send(reply, 204)
    }
  )
}
