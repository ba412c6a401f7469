// The .well-known documents by which OAuth clients find the routes and the keys.
import { Type } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply } from 'fastify'
import { FleetAuthError } from '../core/errors.js'
import type { Config } from '../core/options/config.js'
import { JSON_REPLY } from '../plugins/content-types/reply.js'
import { grantTypesOf } from './shared/grant-types.js'
import { errors } from './shared/schemas.js'

const DOCUMENTS = {
  'oauth-authorization-server': 'getOAuthMetadata',
  'openid-configuration': 'getOpenIdMetadata'
}
/** RFC 8414 section 2 allows no query or fragment. */
const ISSUER_URL = /^https:\/\/[^\s/?#@]+(\/[^\s?#]*)?$/
const CLIENT_AUTH_METHODS = ['client_secret_basic', 'client_secret_post']
const NO_ISSUER_URL =
  'Discovery needs the issuer to be the https URL at which clients reach these routes, with no ' +
  'query. Set JWT_ISSUER, or the option issuer.'

function sendPublic(reply: FastifyReply, json: string): void {
  reply.header('cache-control', 'public, max-age=60').type(JSON_REPLY).send(json)
}

/** The document names only the routes that are mounted. */
function metadataOf({ issuer, routes }: Config, hasPublicKeys: boolean): object {
  const base = issuer.replace(/\/$/, '')
  const grantTypes = grantTypesOf(routes)
  const token = {
    token_endpoint: `${base}/oauth/token`,
    token_endpoint_auth_methods_supported: [
      ...(routes.includes('oauth') ? CLIENT_AUTH_METHODS : []),
      ...(routes.includes('trusts') ? ['none'] : [])
    ]
  }
  const oauth = {
    introspection_endpoint: `${base}/oauth/introspect`,
    introspection_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
    revocation_endpoint: `${base}/oauth/revoke`,
    revocation_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS
  }
  return {
    issuer,
    // The first is required, and the second would default to grants that we lack.
    response_types_supported: [],
    grant_types_supported: grantTypes,
    // Spring's client refuses a document without it. Every service sees the same `sub`.
    subject_types_supported: ['public'],
    ...(grantTypes.length > 0 && token),
    ...(routes.includes('oauth') && oauth),
    ...(routes.includes('jwks') && hasPublicKeys && { jwks_uri: `${base}/.well-known/jwks.json` })
  }
}

export async function discoveryRoutes(app: FastifyInstance, config: Config): Promise<void> {
  const isDiscoverable = ISSUER_URL.test(config.issuer) && URL.canParse(config.issuer)
  const metadata = JSON.stringify(metadataOf(config, app.fleetJwt.publicKeys.length > 0))

  for (const [name, operationId] of Object.entries(DOCUMENTS)) {
    const schema = {
      tags: ['OAuth 2'],
      operationId,
      summary: 'Where the OAuth 2 routes and the keys are (RFC 8414)',
      produces: ['application/json'],
      response: {
        200: Type.Object(
          { issuer: Type.String() },
          { additionalProperties: true, description: 'Built from the issuer' }
        ),
        ...errors('not_found')
      }
    }
    app.get(`/.well-known/${name}`, { schema }, (_request, reply) => {
      if (!isDiscoverable) throw new FleetAuthError('not_found', NO_ISSUER_URL)
      sendPublic(reply, metadata)
    })
  }
}

const JWKS_SCHEMA = {
  tags: ['Services'],
  operationId: 'getPublicKeys',
  summary: 'The public keys',
  description: 'A service that checks tokens by these keys alone does not see bans.',
  produces: ['application/json'],
  response: {
    200: Type.Object(
      { keys: Type.Array(Type.Object({}, { additionalProperties: true })) },
      { description: 'A JWK Set, empty with HS512' }
    )
  }
}

export async function jwksRoutes(app: FastifyInstance): Promise<void> {
  const keySet = JSON.stringify({ keys: app.fleetJwt.publicKeys })
  app.get('/.well-known/jwks.json', { schema: JWKS_SCHEMA }, (_request, reply) =>
    sendPublic(reply, keySet)
  )
}
