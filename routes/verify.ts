import { type TSchema, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods } from 'fastify'
import { bearerToken } from '../core/claims.js'
import type { Config } from '../core/config.js'
import { send } from '../plugins/content-types/reply.js'
import { errors } from './shared/schemas.js'

type Bearer = Awaited<ReturnType<FastifyInstance['fleetTokens']['check']>>
type NameBearer = (reply: FastifyReply, bearer: Bearer) => void

const HIDDEN = { hide: true }
const PATH_ENDS_IN_SLASH = /^[^?]*\/(\?|$)/

function checkSchema(headers: Record<string, TSchema>): object {
  return {
    tags: ['Services'],
    security: [{ token: [] }],
    response: {
      200: Type.Null({ description: 'The token is valid', headers }),
      ...errors(
        'token_missing',
        'token_invalid',
        'token_expired',
        'token_revoked',
        'store_unavailable'
      )
    }
  }
}

const VERIFY_SCHEMA = {
  operationId: 'verify',
  summary: 'Check a token',
  description: 'Takes any method, and ignores the body.',
  ...checkSchema({
    'X-Auth-User': Type.String({ description: 'Percent-encoded' }),
    'X-Auth-Agent-Id': Type.String({ description: 'Percent-encoded, if one is recorded' })
  })
}

const PROXY_SCHEMA = {
  operationId: 'verifyForProxy',
  summary: 'Check a token, for nginx, Caddy, Traefik or Envoy',
  description: 'Takes any method, and ignores the body and the rest of the path.',
  ...checkSchema({
    'X-Auth-User': Type.String({ description: 'Percent-encoded' }),
    'X-Auth-Agent-Id': Type.String({ description: 'Percent-encoded, or empty' }),
    'X-Auth-Group': Type.String({ description: 'Percent-encoded, or empty' }),
    'X-Auth-Scope': Type.String({ description: 'Separated by spaces, or empty' })
  })
}

const nameBriefly: NameBearer = (reply, { user, agentId }) => {
  reply.header('x-auth-user', encodeURIComponent(user))
  if (agentId !== undefined) reply.header('x-auth-agent-id', encodeURIComponent(agentId))
}

/** An empty header makes a proxy overwrite the one that its client sent. */
const nameInFull: NameBearer = (reply, { user, agentId, group, scope }) => {
  reply.header('x-auth-user', encodeURIComponent(user))
  reply.header('x-auth-agent-id', encodeURIComponent(agentId ?? ''))
  reply.header('x-auth-group', encodeURIComponent(group ?? ''))
  reply.header('x-auth-scope', scope ?? '')
}

const nameByPath: NameBearer = (reply, bearer) => {
  const name = PATH_ENDS_IN_SLASH.test(reply.request.url) ? nameInFull : nameBriefly
  name(reply, bearer)
}

function addCheck(app: FastifyInstance, url: string, schema: object, name: NameBearer): void {
  const { fleetTokens: tokens } = app

  function verify(request: FastifyRequest, reply: FastifyReply): void {
    tokens
      .check(bearerToken(request.headers.authorization))
      .then((bearer) => {
        name(reply, bearer)
        send(reply, 200)
      })
      .catch((error: unknown) => {
        reply.send(error)
      })
  }

  app.route({ method: 'GET', url, schema, exposeHeadRoute: false, handler: verify })
  app.route({
    method: app.supportedMethods.filter((method) => method !== 'GET') as HTTPMethods[],
    url,
    schema: HIDDEN as object,
    // Answers before Fastify looks at the body or its type, which a proxy passes on from the
    // request that it guards.
    onRequest: (request, reply, _done) => verify(request, reply),
    handler: verify
  })
}

function ignoresTrailingSlash({ initialConfig }: FastifyInstance): boolean {
  return Boolean(
    initialConfig.routerOptions?.ignoreTrailingSlash || initialConfig.ignoreTrailingSlash
  )
}

/** The groups `verify` and `proxy`. */
export default async function verifyRoutes(
  app: FastifyInstance,
  { routes }: Pick<Config, 'routes'>
): Promise<void> {
  const wanted = new Set(routes)
  if (wanted.has('proxy')) addCheck(app, '/verify/*', HIDDEN, nameInFull)

  if (wanted.has('proxy') && wanted.has('verify') && ignoresTrailingSlash(app)) {
    // Such a host has one route for both paths.
    addCheck(app, '/verify', VERIFY_SCHEMA, nameByPath)
    return
  }
  if (wanted.has('verify')) addCheck(app, '/verify', VERIFY_SCHEMA, nameBriefly)
  if (wanted.has('proxy')) addCheck(app, '/verify/', PROXY_SCHEMA, nameInFull)
}
