import { LRUCache } from 'lru-cache'
import type { Claims } from './claims.js'

/**
 * Once full, it takes in only this share of new tokens. A busy token still gets in soon. But a
 * fleet that is too large does not push out each one before its next use, which makes only garbage.
 */
const ADMITTED_WHEN_FULL = 1 / 32

/** Remembers the claims of tokens whose signature was good. */
export class SignatureCache {
  readonly #known: LRUCache<string, Claims>

  constructor(
    max: number,
    private readonly read: (token: string) => Claims | undefined
  ) {
    this.#known = new LRUCache({ max })
  }

  claimsOf(token: string): Claims | undefined {
    return this.#known.get(token) ?? this.#learn(token)
  }

  #learn(token: string): Claims | undefined {
    const claims = this.read(token)
    const hasRoom = this.#known.size < this.#known.max || Math.random() < ADMITTED_WHEN_FULL
    if (claims !== undefined && hasRoom) this.#known.set(token, claims)
    return claims
  }
}
