import type { Claims } from './claims.js'

/** What token checks need to know of a user. It is small, so that a million fit in memory. */
export interface CachedUser {
  /** Of its valid tokens. A banned user has none. */
  tokenVersion: string | undefined
  /** In a rotation: the old password's token version, and its end in milliseconds since 1970. */
  previous?: { tokenVersion: string; until: number }
  bannedIds?: Set<string>
  /**
   * `bannedIds` is complete for the tokens that expire after this, in seconds since 1970. Without
   * it, no ban is listed.
   */
  listsBansAfter: number | undefined
  /** Tells this user from an earlier one of its name. */
  arrivedAt: string
  /** When this process last noted a check, in minutes since 1970: small numbers take no heap. */
  notedIn: number
  /** Of its latest token whose signature was good. It does not say that the token is valid. */
  tokenDigest: string | undefined
}

/** Where this is false, only the database can tell whether the token itself is banned. */
export function wouldListBan(claims: Claims, cached: CachedUser): boolean {
  return claims.expires > (cached.listsBansAfter ?? Infinity)
}

/**
 * Until when a token is valid, in milliseconds since 1970. It is 0 once a change has ended it,
 * other than a ban that the cached user would not list.
 */
export function validUntil(claims: Claims, cached: CachedUser | undefined): number {
  if (cached === undefined || cached.bannedIds?.has(claims.tokenId)) return 0
  const { tokenVersion, previous } = cached
  const expiry = claims.expires * 1000
  if (claims.tokenVersion === tokenVersion) return expiry
  return claims.tokenVersion === previous?.tokenVersion ? Math.min(expiry, previous.until) : 0
}
