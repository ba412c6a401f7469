import type { Claims } from './claims.js'

/** What token checks need to know of a user. It is small, so that a million fit in memory. */
export interface TokenFacts {
  /** Of its valid tokens. A banned user has none. */
  generation: string | undefined
  /** In a rotation: the old password's generation, and its end in milliseconds since 1970. */
  previous?: { generation: string; until: number }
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
export function wouldListBan(claims: Claims, facts: TokenFacts): boolean {
  return claims.expires > (facts.listsBansAfter ?? Infinity)
}

/**
 * Until when a token stands, in milliseconds since 1970. It is 0 once a change has ended it, other
 * than a ban that the facts would not list.
 */
export function validUntil(claims: Claims, facts: TokenFacts | undefined): number {
  if (facts === undefined || facts.bannedIds?.has(claims.tokenId)) return 0
  const { generation, previous } = facts
  const expiry = claims.expires * 1000
  if (claims.generation === generation) return expiry
  return claims.generation === previous?.generation ? Math.min(expiry, previous.until) : 0
}
