import { type Static, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { addressOf } from '../core/api/caller-address.js'
import { bearerToken } from '../core/tokens/claims.js'
import contentTypes from '../plugins/content-types/index.js'
import { send, sendError } from '../plugins/content-types/reply.js'
import { toRefusal } from '../plugins/error-replies.js'
import type { Applicant } from '../plugins/joining.js'
import validation from '../plugins/validation.js'
import { credentialsReply } from './shared/replies.js'
import { BODY_ERRORS, errors, Exactly, FIELD_ERRORS } from './shared/schemas.js'
import { Credentials } from './shared/users.js'

const JoinRequest = Exactly(
  {
    'user-name': Type.Optional(Type.String({ description: 'Generated if absent' })),
    password: Type.Optional(
      Type.String({
        description: '"fa" and 40 random hex digits. Save it first, and a repeat is safe.'
      })
    )
  },
  { examples: [{ 'user-name': 'node-2' }] }
)

const schema = {
  tags: ['Joining'],
  operationId: 'join',
  summary: 'Get a user of your own with a join key',
  description: 'The Bearer token is the join key.',
  security: [{ token: [] }],
  querystring: Exactly({}),
  body: JoinRequest,
  response: {
    200: Credentials,
    ...errors(
      'join_key_invalid',
      'join_key_expired',
      'join_key_used_up',
      'join_key_revoked',
      'user_exists',
      'store_unavailable',
      'store_full',
      ...BODY_ERRORS,
      ...FIELD_ERRORS
    )
  }
}

export default async function joinRoute(app: FastifyInstance): Promise<void> {
  const applicants = new WeakMap<FastifyRequest, Applicant>()
  await app.register(contentTypes).register(validation)

  app.post<{ Body: Static<typeof JoinRequest> }>(
    '/join',
    {
      schema,
      async preParsing(request) {
        const key = bearerToken(request.headers.authorization)
        applicants.set(request, await app.fleetJoining.admit(key, addressOf(request)))
      },
      // A used-up key may still repeat its join, and only the body shows that. So its 401 is held
      // back until here, where it replaces any complaint about the body.
      errorHandler(error, request, reply) {
        const refusal = toRefusal(error, reply)
        const isLesser = refusal.statusCode < 500 && refusal.statusCode !== 401
        sendError(reply, (isLesser && applicants.get(request)?.refusal) || refusal)
      }
    },
    async (request, reply) => {
      const { 'user-name': user, password } = request.body
      const applicant = applicants.get(request) as Applicant
      return send(reply, 200, credentialsReply(await applicant.join({ user, password })))
    }
  )
}
