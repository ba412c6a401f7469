// An agent's login: a name and password for a token.
import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { addressOf } from '../core/api/caller-address.js'
import { CHECK_EVERY_HEADER } from '../core/api/check-every.js'
import { agentIdProblem } from '../core/api/fields.js'
import contentTypes from '../plugins/content-types/index.js'
import { send } from '../plugins/content-types/reply.js'
import type { Login } from '../plugins/login.js'
import { asValidator, requireObject } from '../plugins/validation.js'
import { AS_AGENT, BODY_ERRORS, errors, LOGIN_ERRORS, LOGIN_HEADERS } from './shared/schemas.js'

declare module 'fastify' {
  interface FastifyRequest {
    fleetLogin: Login | null
  }
}

const schema = {
  tags: ['Agents'],
  operationId: 'logIn',
  summary: 'Trade a name and password for a token',
  security: AS_AGENT,
  body: Type.Object(
    {
      'agent-id': Type.Optional(
        Type.String({ description: 'Logged, never trusted, and ignored where unusable' })
      )
    },
    { examples: [{}] }
  ),
  response: {
    200: Type.Object({ token: Type.String() }, { description: 'A JWT', headers: LOGIN_HEADERS }),
    ...errors(...LOGIN_ERRORS, ...BODY_ERRORS, 'invalid_field')
  }
}

export default async function sessionRoutes(app: FastifyInstance): Promise<void> {
  const { fleetLogins: logins, fleetBasicCredentials: basicCredentials } = app
  await app.register(contentTypes)
  app.decorateRequest('fleetLogin', null)

  app.post<{ Body: Record<string, unknown> }>(
    '/session',
    {
      schema,
      // No field may keep an agent out.
      validatorCompiler: () => asValidator(requireObject),
      // This runs after the onRequest hooks, so that a host's rate limiter sees guesses too.
      async preParsing(request, reply) {
        const credentials = basicCredentials(request, reply)
        const readings = credentials ? [credentials] : []
        const { authorization } = request.headers
        request.fleetLogin = await logins.admit(readings, addressOf(request), authorization)
      }
    },
    (request, reply) => {
      const declared = request.body['agent-id']
      const usable = typeof declared === 'string' && agentIdProblem(declared) === undefined
      const login = request.fleetLogin as Login
      const { token } = logins.issueToken(login, {
        scope: login.account.scope,
        declaredAgentId: usable ? declared : undefined,
        headers: request.headers
      })
      reply.header(CHECK_EVERY_HEADER, app.fleetPace.checkEvery())
      send(reply, 200, { token })
    }
  )
}
