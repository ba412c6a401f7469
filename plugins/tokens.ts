import fp from 'fastify-plugin'
import { LRUCache } from 'lru-cache'
import { missingScope, ScopeError } from '../core/access.js'
import type { Standing } from '../core/accounts.js'
import {
  type Claims,
  isExpired,
  secretBehind,
  tokenError,
  type TokenFault
} from '../core/claims.js'
import { endOfTurn } from '../core/clock.js'
import type { Config } from '../core/config.js'
import type { FleetAuthError } from '../core/errors.js'

export interface Tokens {
  /**
   * The one place that decides whether a token is valid, and has all of `scopes`. The claims are
   * shared: do not change them.
   */
  check: (token: unknown, scopes?: readonly string[]) => Promise<Readonly<Claims>>
  /**
   * For a token that has passed `check`: until when it stands if nothing changes, in milliseconds
   * since 1970. It is 0 for one that a change has ended.
   */
  standsUntil: (claims: Claims) => Promise<number>
  outcomes: Record<TokenFault | 'ok' | 'insufficient_scope' | 'unavailable', number>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetTokens: Tokens
  }
}

/** A token with a good signature. */
interface Verified {
  claims: Claims
  /** The lease's epoch in which it was last found valid. It needs no look-up until that ends. */
  stoodIn: number
  seenEnded: boolean
  /** Its user, as of then. */
  standing: Standing | undefined
}

/** Replicas' clocks differ. */
const NOT_BEFORE_LEEWAY_SECONDS = 60

export default fp<Config>(
  async (app, config) => {
    const {
      fleetJwt: jwt,
      fleetChanges: { lease },
      fleetStandings: standings,
      fleetBlacklist: blacklist
    } = app
    const outcomes = {
      ok: 0,
      missing: 0,
      invalid: 0,
      expired: 0,
      revoked: 0,
      insufficient_scope: 0,
      unavailable: 0
    }
    const verified = new LRUCache<string, Verified>({ max: config.cacheSize })

    function refusal(fault: TokenFault): FleetAuthError {
      outcomes[fault]++
      return tokenError(fault)
    }

    function verifySignature(token: unknown): Verified {
      if (token === undefined || token === null || token === '') throw refusal('missing')
      if (typeof token !== 'string') throw refusal('invalid')
      let known = verified.get(token)
      if (known === undefined) {
        const claims = jwt.read(token)
        if (claims === undefined) throw refusal('invalid')
        known = { claims, stoodIn: -1, seenEnded: false, standing: undefined }
        verified.set(token, known)
      }
      return known
    }

    async function standsUntil(token: Verified): Promise<number> {
      const { claims } = token
      await lease.hold()
      const { epoch } = lease
      const [standing, bannedIds] = await Promise.all([
        standings.forToken(claims.user),
        blacklist.bannedIds(claims.user)
      ])
      token.standing = standing
      let secret = secretBehind(claims, standing)
      if (secret === undefined && !token.seenEnded) {
        // Another replica may have issued the token under a change that has committed, but that we
        // have yet to read.
        await lease.catchUp()
        token.standing = await standings.forToken(claims.user)
        secret = secretBehind(claims, token.standing)
        token.seenEnded = secret === undefined
      }
      if (secret === undefined || bannedIds?.has(claims.tokenId)) return 0
      // A grace runs out with no change to tell of it.
      if (secret.until === undefined) token.stoodIn = epoch
      return Math.min(claims.expires * 1000, secret.until ?? Infinity)
    }

    function unavailable(error: unknown): never {
      outcomes.unavailable++
      throw error
    }

    async function check(text: unknown, scopes?: readonly string[]): Promise<Claims> {
      await endOfTurn()
      const token = verifySignature(text)
      const { claims } = token
      if (isExpired(claims)) throw refusal('expired')
      const earliest = (claims.notBefore - NOT_BEFORE_LEEWAY_SECONDS) * 1000
      if (Date.now() < earliest) throw refusal('invalid')
      const stillStands = lease.isUnchangedSince(token.stoodIn)
      if (!stillStands && !(await standsUntil(token).catch(unavailable))) throw refusal('revoked')
      if (token.standing !== undefined) app.fleetSightings.checked(token.standing, Date.now())
      const missing = scopes && missingScope(claims.scope, scopes)
      if (missing !== undefined) {
        outcomes.insufficient_scope++
        throw new ScopeError(missing, scopes ?? [])
      }
      outcomes.ok++
      return claims
    }

    app.decorate('fleetTokens', {
      check,
      standsUntil: (claims) =>
        standsUntil({ claims, stoodIn: -1, seenEnded: true, standing: undefined }),
      outcomes
    })
  },
  {
    name: 'fleet-auth-tokens',
    dependencies: [
      'fleet-auth-jwt',
      'fleet-auth-changes',
      'fleet-auth-sightings',
      'fleet-auth-standings',
      'fleet-auth-blacklist'
    ]
  }
)
