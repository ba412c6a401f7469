// Token checks for services and proxies: /verify and /require.
import { type TSchema, Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply, FastifyRequest, HTTPMethods } from 'fastify'
import { nameBriefly, nameInFull, requiredScopeReader } from '../core/api/token-checks.js'
import type { FleetAuthErrorCode } from '../core/errors.js'
import type { Config } from '../core/options/config.js'
import { bearerToken, type Claims } from '../core/tokens/claims.js'
import { send } from '../plugins/content-types/reply.js'
import { errors } from './shared/schemas.js'

type NameBearer = (bearer: Claims, url: string) => Record<string, string>

const HIDDEN = { hide: true }
const PATH_ENDS_IN_SLASH = /^[^?]*\/(\?|$)/

function checkSchema(headers: Record<string, TSchema>, ...refusals: FleetAuthErrorCode[]): object {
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
        ...refusals,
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

const PROXY_HEADERS = {
  'X-Auth-User': Type.String({ description: 'Percent-encoded' }),
  'X-Auth-Agent-Id': Type.String({ description: 'Percent-encoded, or empty' }),
  'X-Auth-Group': Type.String({ description: 'Percent-encoded, or empty' }),
  'X-Auth-Scope': Type.String({ description: 'Separated by spaces, or empty' })
}

const PROXY_SCHEMA = {
  operationId: 'verifyForProxy',
  summary: 'Check a token, for nginx, Caddy, Traefik or Envoy',
  description: 'Takes any method, and ignores the body and the rest of the path.',
  ...checkSchema(PROXY_HEADERS)
}

const REQUIRE_SCHEMA = {
  operationId: 'requireScope',
  summary: 'Check that a token has a scope, for a proxy',
  description: PROXY_SCHEMA.description,
  params: Type.Object({ scope: Type.String({ examples: ['logs:write'] }) }),
  ...checkSchema(PROXY_HEADERS, 'insufficient_scope')
}

const nameByPath: NameBearer = (bearer, url) =>
  PATH_ENDS_IN_SLASH.test(url) ? nameInFull(bearer) : nameBriefly(bearer)

function addCheck(
  app: FastifyInstance,
  url: string,
  schema: object,
  name: NameBearer,
  scopeIn?: (url: string) => string | undefined
): void {
  const { fleetTokens: tokens } = app

  function verify(request: FastifyRequest, reply: FastifyReply): void {
    tokens
      .check(bearerToken(request.headers.authorization), scopeIn && [scopeIn(request.url) ?? ''])
      .then((bearer) => {
        send(reply.headers(name(bearer, request.url)), 200)
      })
      .catch((error: unknown) => {
        reply.send(error)
      })
  }

  app.route({
    method: 'GET',
    url,
    schema,
    // The schema only describes the route.
    validatorCompiler: () => () => true,
    exposeHeadRoute: false,
    handler: verify
  })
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
  if (wanted.has('proxy')) {
    const scopeIn = requiredScopeReader(`${app.prefix}/require`)
    addCheck(app, '/verify/*', HIDDEN, nameInFull)
    addCheck(app, '/require/:scope', REQUIRE_SCHEMA, nameInFull, scopeIn)
    addCheck(app, '/require/*', HIDDEN, nameInFull, scopeIn)
  }

  if (wanted.has('proxy') && wanted.has('verify') && ignoresTrailingSlash(app)) {
    // Such a host has one route for both paths.
    addCheck(app, '/verify', VERIFY_SCHEMA, nameByPath)
    return
  }
  if (wanted.has('verify')) addCheck(app, '/verify', VERIFY_SCHEMA, nameBriefly)
  if (wanted.has('proxy')) addCheck(app, '/verify/', PROXY_SCHEMA, nameInFull)
}
