// A machine changes its own password.
import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { addressOf } from '../core/api/caller-address.js'
import contentTypes from '../plugins/content-types/index.js'
import { send } from '../plugins/content-types/reply.js'
import type { Login } from '../plugins/login.js'
import validation from '../plugins/validation.js'
import {
  AS_AGENT,
  BODY_ERRORS,
  Empty,
  errors,
  Exactly,
  FIELD_ERRORS,
  LOGIN_ERRORS
} from './shared/schemas.js'

const NewPassword = Exactly(
  {
    password: Type.String({
      description: '"fa" and 40 random hex digits. Save it first, and send it until you get a 204.'
    })
  },
  // A password that worked here would be known to everyone.
  { examples: [{ password: 'fa<40 random hex digits>' }] }
)

const schema = {
  tags: ['Agents'],
  operationId: 'changeOwnPassword',
  summary: 'Change your own password',
  description: 'For a user that joined with a key. The old password works for another hour.',
  security: AS_AGENT,
  querystring: Exactly({}),
  body: NewPassword,
  response: {
    204: Empty('Done, on every replica'),
    ...errors(...LOGIN_ERRORS, ...FIELD_ERRORS, ...BODY_ERRORS, 'forbidden', 'store_full')
  }
}

export default async function passwordRoute(app: FastifyInstance): Promise<void> {
  const admitted = new WeakMap<FastifyRequest, Login>()
  await app.register(contentTypes).register(validation)

  app.post<{ Body: Static<typeof NewPassword> }>(
    '/password',
    {
      schema,
      async preParsing(request, reply) {
        const credentials = app.fleetBasicCredentials(request, reply)
        const readings = credentials ? [credentials] : []
        const { authorization } = request.headers
        const login = await app.fleetLogins.admit(readings, addressOf(request), authorization)
        admitted.set(request, login)
      }
    },
    async (request, reply) => {
      await app.fleetRotation.rotate(admitted.get(request) as Login, request.body.password)
      return send(reply, 204)
    }
  )
}
