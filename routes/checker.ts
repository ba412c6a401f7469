import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import {
  CHECKER_VERSION,
  type CheckerCall,
  type Dated,
  MAX_CHECKER_BODY_BYTES,
  MAX_TOKENS_PER_CALL
} from '../core/api/checker.js'
import { invalidField } from '../core/api/fields.js'
import contentTypes from '../plugins/content-types/index.js'
import { send } from '../plugins/content-types/reply.js'
import validation from '../plugins/validation.js'
import { CallsInFlight } from './shared/calls-in-flight.js'
import {
  BODY_ERRORS,
  errors,
  Exactly,
  FIELD_ERRORS,
  openTo,
  OrNull,
  CALLER_ERRORS
} from './shared/schemas.js'

const Call = Exactly(
  {
    version: Type.Integer({ minimum: 1, maximum: CHECKER_VERSION }),
    cursor: Type.Optional(Type.String({ description: 'From the last reply that had one' })),
    tokens: Type.Optional(
      Type.Array(Type.String(), {
        maxItems: MAX_TOKENS_PER_CALL,
        description: 'To be judged. Without them, the call asks for the changes.'
      })
    )
  },
  { examples: [{ version: CHECKER_VERSION }] }
)

const Verdict = Type.Object({
  holds_ms: Type.Number(),
  error: Type.Optional(Type.String()),
  message: Type.Optional(Type.String()),
  user: Type.Optional(Type.String()),
  agent_id: Type.Optional(Type.String()),
  group: Type.Optional(Type.String()),
  scope: Type.Optional(Type.String()),
  token_id: Type.Optional(Type.String()),
  expires: Type.Optional(Type.Number()),
  ends_as: Type.Optional(Type.String()),
  ask_again_ms: Type.Optional(Type.Number())
})

const Reply = Type.Object(
  {
    age_ms: Type.Number({ description: "Of the server's own read, when the call arrived" }),
    cursor: Type.Optional(Type.String()),
    changed: Type.Optional(OrNull(Type.Array(Type.String()))),
    knows_cursor: Type.Optional(Type.Boolean()),
    verdicts: Type.Optional(Type.Array(Verdict))
  },
  { description: 'The changes since the cursor, or a verdict for each token' }
)

const SCHEMA = {
  ...openTo('admin', 'checker'),
  tags: ['Services'],
  operationId: 'checker',
  summary: 'Ask what has changed, or judge tokens, for createChecker',
  querystring: Exactly({}),
  body: Call,
  response: { 200: Reply, ...errors(...CALLER_ERRORS, ...FIELD_ERRORS, ...BODY_ERRORS) }
}

function checkCall({ version, tokens = [] }: CheckerCall): void {
  if (version !== CHECKER_VERSION) {
    throw invalidField('version', `must be ${CHECKER_VERSION}: this server knows no other`)
  }
  if (tokens.length > MAX_TOKENS_PER_CALL || tokens.some((token) => typeof token !== 'string')) {
    throw invalidField('tokens', `must be an array of ${MAX_TOKENS_PER_CALL} strings at most`)
  }
}

export default async function checkerRoute(app: FastifyInstance): Promise<void> {
  const { fleetCheckers: checkers, fleetAdminAuth: adminAuth } = app
  const inFlight = new CallsInFlight()
  await app.register(contentTypes).register(validation)
  app.addHook('onRoute', (route) => {
    route.bodyLimit = MAX_CHECKER_BODY_BYTES
  })
  app.addHook('preParsing', adminAuth.authoriseChecker)
  app.addHook('preParsing', async (request, reply) => inFlight.admit(request, reply))
  // The key may have been revoked while the body was held back.
  app.addHook('preHandler', adminAuth.authoriseChecker)

  app.post<{ Body: CheckerCall }>('/checker', { schema: SCHEMA }, async (request, reply) => {
    checkCall(request.body)
    const { cursor, tokens } = request.body
    const answer = (): Promise<Dated> =>
      tokens ? checkers.verdicts(cursor, tokens) : checkers.changes(cursor)
    return send(reply, 200, await inFlight.run(request, answer))
  })
}
