import type { FastifyInstance, FastifyReply } from 'fastify'
import { addressOf } from '../../core/api/caller-address.js'
import { CHECK_EVERY_HEADER } from '../../core/api/check-every.js'
import { FleetAuthError } from '../../core/errors.js'
import { withoutKeys } from '../../core/joining/key-format.js'
import type { Config } from '../../core/options/config.js'
import { Throttle } from '../../core/passwords/throttle.js'
import { joinScopes, missingScope, scopeProblem } from '../../core/users/groups-and-scopes.js'
import { send } from '../../plugins/content-types/reply.js'
import type { Admission } from '../../plugins/login.js'
import { hasStrayDryRun } from '../../plugins/validation.js'
import { grantTypesOf, JWT_BEARER } from '../shared/grant-types.js'
import {
  authenticateClient,
  type FormRequest,
  OAuthError,
  required,
  sendJson,
  speakOAuth
} from './protocol.js'
import { introspectSchema, revokeSchema, tokenSchema } from './schemas.js'

/**
 * Turns one status into "nothing". An outage stays an error: it must never pass for a dead token.
 */
function ignoreStatus(status: number): (error: unknown) => undefined {
  return (error) => {
    if (!(error instanceof FleetAuthError) || error.statusCode !== status) throw error
    return undefined
  }
}

/** A user with no scopes may ask for any, as many clients always name one. */
function grantedScope(held: string | undefined, asked = ''): string | undefined {
  if (held === undefined) return undefined
  const wanted = asked.split(' ').filter((scope) => scope !== '')
  const missing = missingScope(held, wanted)
  if (missing === undefined) return joinScopes(wanted) || held
  const problem = scopeProblem(missing)
  const why = problem ? `A scope ${problem}.` : `This client does not have the scope ${missing}.`
  throw new OAuthError('invalid_scope', why)
}

export default async function oauthRoutes(app: FastifyInstance, config: Config): Promise<void> {
  const { fleetLogins: logins, fleetTokens: tokens, fleetBlacklist: blacklist } = app
  const revocations = new Throttle(config.revokeLimit, 60)
  const notValid = ignoreStatus(401)
  speakOAuth(app)

  const grantTypes = grantTypesOf(config.routes)
  const hasOAuth = config.routes.includes('oauth')
  const hasTrusts = config.routes.includes('trusts')

  function unsupportedGrant(): OAuthError {
    const message = `The only grant_type here is ${grantTypes.join(' or ')}.`
    return new OAuthError('unsupported_grant_type', message)
  }

  async function admitClient(request: FormRequest, reply: FastifyReply): Promise<Admission> {
    if (!hasOAuth) throw unsupportedGrant()
    const login = await authenticateClient(request, reply)
    if (required(request, 'grant_type') !== 'client_credentials') throw unsupportedGrant()
    return login
  }

  function admitWorkload(request: FormRequest): Promise<Admission> {
    return app.fleetTrustLogins.admit({
      trust: required(request, 'client_id'),
      assertion: required(request, 'assertion'),
      address: addressOf(request),
      checkScope: (held) => grantedScope(held, request.body?.scope)
    })
  }

  app.post(
    '/oauth/token',
    { schema: tokenSchema(grantTypes) },
    async (request: FormRequest, reply) => {
      const isWorkload = hasTrusts && request.body?.grant_type === JWT_BEARER
      const login = await (isWorkload ? admitWorkload(request) : admitClient(request, reply))
      const scope = grantedScope(login.account.scope, request.body?.scope)
      const { token, lifetime } = logins.issueToken(login, { scope, headers: request.headers })
      reply.header(CHECK_EVERY_HEADER, app.fleetPace.checkEvery())
      return sendJson(reply, 200, {
        access_token: token,
        token_type: 'Bearer',
        expires_in: lifetime,
        scope
      })
    }
  )

  if (!hasOAuth) return

  app.post(
    '/oauth/introspect',
    { schema: introspectSchema },
    async (request: FormRequest, reply) => {
      await authenticateClient(request, reply)
      const claims = await tokens.check(required(request, 'token')).catch(notValid)
      if (claims === undefined) return sendJson(reply, 200, { active: false })
      return sendJson(reply, 200, {
        active: true,
        token_type: 'Bearer',
        client_id: claims.user,
        sub: claims.user,
        iss: config.issuer,
        aud: config.audience,
        iat: claims.issuedAt,
        nbf: claims.notBefore,
        exp: claims.expires,
        jti: claims.tokenId,
        'agent-id': claims.agentId,
        group: claims.group,
        scope: claims.scope
      })
    }
  )

  app.post('/oauth/revoke', { schema: revokeSchema }, async (request: FormRequest, reply) => {
    const {
      account: { name },
      address
    } = await authenticateClient(request, reply)
    if (hasStrayDryRun(request)) {
      throw new OAuthError('invalid_request', 'Nothing was changed. A revocation has no dry run.')
    }
    const token = required(request, 'token')
    const claims = app.fleetJwt.read(token)
    // By RFC 7009 section 2.2, a token that is not valid is no error.
    if (claims === undefined) return send(reply, 200)
    if (claims.user !== name) {
      throw new OAuthError('unauthorized_client', 'The token was issued to another client.')
    }

    const retryAfter = revocations.blockedFor(name)
    if (retryAfter === 0) {
      if (revocations.count(name)) {
        app.log.warn({ user: withoutKeys(name), address }, 'too many revocations')
      }
      await blacklist.ban(token, { actor: name, address }, 'token.revoke').catch(ignoreStatus(404))
    } else if ((await tokens.check(token).catch(notValid)) === undefined) {
      await app.fleetWrites.waitForReplicas()
    } else {
      throw new FleetAuthError(
        'too_many_attempts',
        'Too many revocations in a minute. The token is still valid.',
        retryAfter
      )
    }
    return send(reply, 200)
  })
}
