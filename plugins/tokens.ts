import fp from 'fastify-plugin'
import { LRUCache } from 'lru-cache'
import { FleetAuthError } from './errors.js'
import { nameProblem } from './fields.js'
import type { Claims } from './jwt/index.js'
import { isInForce } from './login/gate.js'
import type { Config } from './options.js'
import type { Agent } from './public-types.js'
import type { Standing } from './users/standing.js'

export interface Tokens {
  /** The one place that decides whether a token is valid. The claims are shared: do not change them. */
  check: (token: unknown) => Promise<Readonly<Claims>>
  outcomes: Record<'ok' | 'missing' | 'invalid' | 'expired' | 'revoked' | 'unavailable', number>
}

declare module 'fastify' {
  interface FastifyInstance { fleetTokens: Tokens }
}

/** Replicas' clocks differ. */
const NOT_BEFORE_LEEWAY_SECONDS = 60

const REFUSALS = {
  missing: 'Send a token as "Authorization: Bearer <token>". Log in to get one.',
  invalid: 'The token is not valid here. Log in to get a new one.',
  expired: 'The token has expired. Log in again.',
  revoked: 'The token has been revoked. Log in again.'
}

export function isExpired (claims: Claims): boolean {
  return Date.now() >= claims.expires * 1000
}

/** True while the token's user exists, is not banned, and has not had its tokens ended since. */
export function isCurrent (claims: Claims, standing: Standing | undefined): boolean {
  return standing?.active === true && standing.secrets.some((secret) => secret.generation === claims.generation && isInForce(secret))
}

export function agentOf ({ user, agentId, tokenId, expires }: Claims): Agent {
  return { user, agentId, tokenId, expiresAt: new Date(expires * 1000) }
}

export function bearerToken (header: string | undefined): string | undefined {
  if (header?.startsWith('Bearer ey')) return header.slice(7)
  return header === undefined ? undefined : /^bearer[ \t]+(.*)$/i.exec(header)?.[1]
}

export default fp<Config>(async (app, config) => {
  const { fleetJwt: jwt, fleetChanges: { lease }, fleetStandings: standings, fleetBlacklist: blacklist } = app
  const outcomes = { ok: 0, missing: 0, invalid: 0, expired: 0, revoked: 0, unavailable: 0 }
  const verified = new LRUCache<string, Claims>({ max: config.cacheSize })
  const confirmedEnded = new WeakSet<Claims>()

  function refusal (outcome: keyof typeof REFUSALS): FleetAuthError {
    outcomes[outcome]++
    return new FleetAuthError(`token_${outcome}`, REFUSALS[outcome])
  }

  function signedClaims (token: unknown): Claims {
    if (token === undefined || token === null || token === '') throw refusal('missing')
    if (typeof token !== 'string') throw refusal('invalid')
    let claims = verified.get(token)
    if (claims === undefined) {
      claims = jwt.read(token)
      if (claims === undefined || nameProblem(claims.user) !== undefined) throw refusal('invalid')
      verified.set(token, claims)
    }
    return claims
  }

  /** Another replica may have issued the token under a change that has committed, but that we have yet to read. */
  async function isCurrentAfterAll (claims: Claims): Promise<boolean> {
    if (confirmedEnded.has(claims)) return false
    await lease.catchUp()
    if (isCurrent(claims, await standings.forToken(claims.user))) return true
    confirmedEnded.add(claims)
    return false
  }

  async function check (token: unknown): Promise<Claims> {
    const claims = signedClaims(token)
    if (isExpired(claims)) throw refusal('expired')
    if (Date.now() < (claims.notBefore - NOT_BEFORE_LEEWAY_SECONDS) * 1000) throw refusal('invalid')

    let stands: boolean
    try {
      await lease.hold()
      stands = (isCurrent(claims, await standings.forToken(claims.user)) || await isCurrentAfterAll(claims)) &&
        !(await blacklist.bannedIds(claims.user))?.has(claims.tokenId)
    } catch (error) {
      outcomes.unavailable++
      throw error
    }
    if (!stands) throw refusal('revoked')
    outcomes.ok++
    return claims
  }

  app.decorate('fleetTokens', { check, outcomes })
}, { name: 'fleet-auth-tokens', dependencies: ['fleet-auth-jwt', 'fleet-auth-changes', 'fleet-auth-standings', 'fleet-auth-blacklist'] })
