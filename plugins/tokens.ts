import fp from 'fastify-plugin'
import { LRUCache } from 'lru-cache'
import { missingScope, ScopeError } from '../core/access.js'
import { BoundedMap } from '../core/bounded-map.js'
import { type Claims, tokenError, type TokenFault } from '../core/claims.js'
import { type Clearance, clearedUntil, wouldListBan } from '../core/clearance.js'
import { endOfTurn } from '../core/clock.js'
import type { Config } from '../core/config.js'
import type { FleetAuthError } from '../core/errors.js'
import { SignedTokens } from '../core/signed-tokens.js'
import { batched } from '../store/batcher.js'
import { Memo } from '../store/memo.js'
import { loadBans } from '../store/queries/banned-tokens.js'
import { loadClearances } from '../store/queries/clearances.js'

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

/** A clearance takes a small part of the memory that a token does. */
const CLEARANCES_PER_TOKEN = 20
/** Replicas' clocks differ. */
const NOT_BEFORE_LEEWAY_SECONDS = 60

export default fp<Config>(
  async (app, { cacheSize }) => {
    const {
      fleetChanges: { lease },
      fleetDatabase: { lookup },
      fleetSightings: sightings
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
    const signed = new SignedTokens(cacheSize, app.fleetJwt.read)
    const clearances = new Memo<Clearance>(
      new BoundedMap(
        cacheSize * CLEARANCES_PER_TOKEN,
        ({ bannedIds }) => 1 + (bannedIds?.size ?? 0)
      ),
      lease,
      (names) => lookup.run((em) => loadClearances(em, lookup.dialect, names))
    )
    const findBan = batched((ids) => lookup.run((em) => loadBans(em, ids)))
    /** By token id. An answer holds as long as its clearance, which any new ban ends. */
    const lookedUp = new BoundedMap<{ under: Clearance; isBanned: boolean }>(cacheSize)
    const endedIds = new LRUCache<string, true>({ max: cacheSize })

    function refusal(fault: TokenFault): FleetAuthError {
      outcomes[fault]++
      return tokenError(fault)
    }

    function claimsInForce(token: unknown, now: number): Claims {
      if (token === undefined || token === null || token === '') throw refusal('missing')
      const claims = typeof token === 'string' ? signed.claimsOf(token) : undefined
      if (claims === undefined) throw refusal('invalid')
      if (now >= claims.expires * 1000) throw refusal('expired')
      if (now < (claims.notBefore - NOT_BEFORE_LEEWAY_SECONDS) * 1000) throw refusal('invalid')
      return claims
    }

    async function isBanned({ tokenId }: Claims, clearance: Clearance): Promise<boolean> {
      const known = lookedUp.get(tokenId)
      if (known?.under === clearance) return known.isBanned
      const isBanned = (await findBan(tokenId)) !== undefined
      lookedUp.set(tokenId, { under: clearance, isBanned })
      return isBanned
    }

    /** Gives a promise only for a user with many bans, or after the clock was set back. */
    function endOf(claims: Claims, clearance: Clearance | undefined): number | Promise<number> {
      const until = clearedUntil(claims, clearance)
      if (clearance === undefined || until === 0 || wouldListBan(claims, clearance)) return until
      return isBanned(claims, clearance).then((banned) => (banned ? 0 : until))
    }

    /** Another replica may have issued the token under a change that we have yet to read. */
    async function secondLook(claims: Claims, now: number): Promise<Clearance | undefined> {
      if (endedIds.has(claims.tokenId)) return undefined
      await lease.catchUp()
      const clearance = await clearances.get(claims.user)
      if ((await endOf(claims, clearance)) > now) return clearance
      endedIds.set(claims.tokenId, true)
      return undefined
    }

    function unavailable(error: unknown): never {
      outcomes.unavailable++
      throw error
    }

    async function check(token: unknown, scopes?: readonly string[]): Promise<Claims> {
      await endOfTurn()
      const now = Date.now()
      const claims = claimsInForce(token, now)
      const found = clearances.get(claims.user)
      let clearance = found instanceof Promise ? await found.catch(unavailable) : found
      const end = endOf(claims, clearance)
      if ((typeof end === 'number' ? end : await end.catch(unavailable)) <= now) {
        clearance = await secondLook(claims, now).catch(unavailable)
      }
      if (clearance === undefined) throw refusal('revoked')
      sightings.checked(claims.user, clearance, now)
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
      standsUntil: async (claims) => endOf(claims, await clearances.get(claims.user)),
      outcomes
    })
  },
  {
    name: 'fleet-auth-tokens',
    dependencies: [
      'fleet-auth-jwt',
      'fleet-auth-changes',
      'fleet-auth-database',
      'fleet-auth-sightings'
    ]
  }
)
