// Decides whether a token is valid now. jwt.ts only signs tokens and reads their claims.
import { LRUCache } from 'lru-cache'
import { endOfTurn } from '../core/clock.js'
import { BoundedMap } from '../core/collections/bounded-map.js'
import type { FleetAuthError } from '../core/errors.js'
import type { Config } from '../core/options/config.js'
import { type Claims, type Ending, tokenError, type TokenFault } from '../core/tokens/claims.js'
import { SignatureCache } from '../core/tokens/signature-cache.js'
import { type CachedUser, validUntil, wouldListBan } from '../core/tokens/cached-user.js'
import { missingScope, ScopeError } from '../core/users/groups-and-scopes.js'
import { batched } from '../core/memory/batcher.js'
import { loadBans } from '../store/queries/banned-tokens.js'
import { loadCachedUsers } from '../store/queries/cached-users.js'
import { UserCache } from '../store/user-cache.js'
import { definePlugin } from './define-plugin.js'

export interface Tokens {
  /**
   * The one place that decides whether a token is valid, and has all of `scopes`. The claims are
   * shared: do not change them.
   */
  check: (token: unknown, scopes?: readonly string[]) => Promise<Readonly<Claims>>
  /** For a token that has passed `check`. The time is 0 where a change has ended it. */
  endingOf: (claims: Claims) => Promise<Ending>
  cachedUser: (user: string) => Promise<CachedUser | undefined>
  /** Has checks wait for `load` too, whenever they load users. Its failure fails no check. */
  loadAlongside: (load: (user: string) => unknown) => void
  outcomes: Record<TokenFault | 'ok' | 'insufficient_scope' | 'unavailable', number>
}

/** A cached user takes a small part of the memory that a token does. */
const USERS_PER_TOKEN = 20
/** Replicas' clocks differ. */
const NOT_BEFORE_LEEWAY_SECONDS = 60

export default definePlugin<Config>('tokens', async (app, { cacheSize }) => {
  const lastSeen = app.fleetLastSeen
  const { lease } = app.fleetWrites
  const { lookup } = app.fleetDatabase
  const outcomes = {
    ok: 0,
    missing: 0,
    invalid: 0,
    expired: 0,
    revoked: 0,
    insufficient_scope: 0,
    unavailable: 0
  }
  const remembered = new BoundedMap<CachedUser>(
    cacheSize * USERS_PER_TOKEN,
    ({ bannedIds }) => 1 + (bannedIds?.size ?? 0)
  )
  // Outside the lease, as no change makes a good signature bad.
  const signed = new SignatureCache(cacheSize, app.fleetJwt, (user) => remembered.get(user))
  let alsoLoad: ((user: string) => unknown) | undefined
  const cachedUsers = new UserCache(remembered, lease, async (names) => {
    const loading = lookup.run((em) => loadCachedUsers(em, lookup.dialect, names))
    const [cached] = await Promise.all([
      loading,
      alsoLoad && Promise.allSettled(names.map(alsoLoad))
    ])
    return cached
  })
  const findBan = batched((ids) => lookup.run((em) => loadBans(em, ids)))
  /** By token id. An answer holds while its user stays cached, and any new ban ends that. */
  const lookedUp = new BoundedMap<{ under: CachedUser; isBanned: boolean }>(cacheSize)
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

  async function isBanned({ tokenId }: Claims, cached: CachedUser): Promise<boolean> {
    const known = lookedUp.get(tokenId)
    if (known?.under === cached) return known.isBanned
    if (lease.outage) throw lease.outage
    const isBanned = (await findBan(tokenId)) !== undefined
    lookedUp.set(tokenId, { under: cached, isBanned })
    return isBanned
  }

  /** Gives a promise only for a user with many bans, or after the clock was set back. */
  function endOf(claims: Claims, cached: CachedUser | undefined): number | Promise<number> {
    const until = validUntil(claims, cached)
    if (cached === undefined || until === 0 || wouldListBan(claims, cached)) return until
    return isBanned(claims, cached).then((banned) => (banned ? 0 : until))
  }

  /** Another replica may have issued the token under a change that we have yet to read. */
  async function secondLook(
    claims: Claims,
    cached: CachedUser | undefined,
    now: number
  ): Promise<CachedUser | undefined> {
    if (!endedIds.has(claims.tokenId)) {
      await lease.catchUp()
      cached = await cachedUsers.get(claims.user)
      if ((await endOf(claims, cached)) > now) return cached
      endedIds.set(claims.tokenId, true)
    }
    lastSeen.sentEndedToken(claims, cached, now)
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
    const found = cachedUsers.get(claims.user)
    let cached = found instanceof Promise ? await found.catch(unavailable) : found
    const end = endOf(claims, cached)
    if ((typeof end === 'number' ? end : await end.catch(unavailable)) <= now) {
      cached = await secondLook(claims, cached, now).catch(unavailable)
    }
    if (cached === undefined) throw refusal('revoked')
    signed.noteIn(cached, token as string)
    lastSeen.checked(claims.user, cached, now)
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
    async endingOf(claims) {
      const at = await endOf(claims, await cachedUsers.get(claims.user))
      return { at, fault: at === claims.expires * 1000 ? 'expired' : 'revoked' }
    },
    cachedUser: async (user) => cachedUsers.get(user),
    loadAlongside(load) {
      alsoLoad = load
    },
    outcomes
  })
})
