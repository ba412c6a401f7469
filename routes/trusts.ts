import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import { mapPage } from '../core/api/paging.js'
import type { Trust as TrustResult, TrustClaims } from '../core/types.js'
import { send } from '../plugins/content-types/reply.js'
import { AdminRoutes } from './shared/admin-routes.js'
import { toReply } from './shared/replies.js'
import { Empty, Exactly, OrNull, Time } from './shared/schemas.js'
import { ACCESS_FIELDS } from './shared/users.js'

const Claims = Type.Unsafe<TrustClaims>({
  type: 'object',
  additionalProperties: true,
  description: "By claim's name or JSON Pointer: a text, or a list of which one must match"
})
const Jwks = Type.Unsafe<NonNullable<TrustResult['jwks']>>({
  type: 'object',
  additionalProperties: true,
  description: "The issuer's public keys. Without them, they come by OpenID discovery."
})

const Wanted = Exactly(
  {
    issuer: Type.String({ description: "Must equal the token's `iss`" }),
    audience: Type.String({ description: "Must be in the token's `aud`" }),
    claims: Claims,
    jwks: Type.Optional(Jwks),
    issuer_ca: Type.Optional(Type.String({ description: "The CA of the issuer's server, as PEM" })),
    user_claim: Type.Optional(Type.String({ default: 'sub' })),
    ...ACCESS_FIELDS,
    max_users: Type.Optional(Type.Integer({ minimum: 1, default: 10_000 })),
    delete_after: Type.Optional(
      Type.Union([Type.String(), Type.Integer()], { description: 'An hour or more' })
    )
  },
  {
    examples: [
      {
        issuer: 'https://token.actions.githubusercontent.com',
        audience: 'https://auth.example.com',
        claims: { repository_id: '4711' }
      }
    ]
  }
)

const TRUST_FIELDS = {
  name: Type.String(),
  issuer: Type.String(),
  audience: Type.String(),
  claims: Claims,
  jwks: OrNull(Jwks),
  issuer_ca: OrNull(Type.String()),
  user_claim: Type.String(),
  group: OrNull(Type.String()),
  scopes: Type.Array(Type.String()),
  max_users: Type.Integer(),
  delete_after: OrNull(Type.Integer({ description: 'In seconds' })),
  created_at: Time,
  created_by: Type.String()
}
const OUTCOME_FIELDS = { ...TRUST_FIELDS, created: Type.Boolean(), changed: Type.Boolean() }

export default async function trustRoutes(app: FastifyInstance): Promise<void> {
  const trusts = app.fleetTrusts
  const routes = new AdminRoutes(app, 'Trusts')

  routes.addCustom('PUT /trust/:name', {
    operationId: 'putTrust',
    summary: 'Create a trust or make it match, as often as you like',
    description: "A change of anything but the keys or the limits ends its users' tokens.",
    roles: ['admin'],
    body: Wanted,
    replies: {
      200: Type.Object(OUTCOME_FIELDS, { description: 'It existed, and matches now' }),
      201: Type.Object(OUTCOME_FIELDS, { description: 'It was created' })
    },
    async handle({ params, body, by, reply }) {
      const { issuer_ca: issuerCa, user_claim: userClaim, ...rest } = body
      const { max_users: maxUsers, delete_after: deleteAfter, ...same } = rest
      const fields = { ...same, issuerCa, userClaim, maxUsers, deleteAfter }
      const outcome = await trusts.put(params.name, fields, by)
      return send(reply, outcome.created ? 201 : 200, toReply(outcome))
    }
  })

  routes.addList('GET /trust', {
    operationId: 'listTrusts',
    summary: 'List the trusts by name',
    roles: ['admin', 'viewer'],
    item: Type.Object(TRUST_FIELDS),
    handle: async ({ query }) => mapPage(await trusts.page(query), toReply)
  })

  routes.add('GET /trust/:name', {
    operationId: 'getTrust',
    summary: 'Show a trust',
    roles: ['admin', 'viewer'],
    reply: Type.Object(TRUST_FIELDS, { description: 'The trust' }),
    errors: ['trust_not_found'],
    handle: async ({ params }) => toReply(await trusts.get(params.name))
  })

  routes.add('DELETE /trust/:name', {
    operationId: 'deleteTrust',
    summary: "Delete a trust, and end its users' tokens",
    roles: ['admin'],
    status: 204,
    reply: Empty('Done, on every replica. The users and their bans stay.'),
    errors: ['trust_not_found'],
    handle: ({ params, by }) => trusts.delete(params.name, by)
  })
}
