import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Claims } from './claims.js'
import type { CachedUser } from './cached-user.js'

/**
 * Once full, it takes in only this share of new tokens. A busy token still gets in soon. But a
 * fleet that is too large does not push out each one before its next use, which makes only garbage.
 */
const ADMITTED_WHEN_FULL = 1 / 32

interface Reader {
  /** Checks the signature. */
  read: (token: string) => Claims | undefined
  /** Does not. */
  decode: (token: string) => Claims | undefined
}

/** All 256 bits, a byte for each character. A digest is no secret: it gives nobody the token. */
function digestOf(token: string): string {
  return hash('sha256', token, 'binary')
}

/**
 * Remembers tokens whose signature was good: the claims of up to `max`, and for a larger fleet the
 * digest of each user's latest, in the cached user.
 */
export class SignatureCache {
  readonly #known: LRUCache<string, Claims>

  constructor(
    max: number,
    private readonly reader: Reader,
    private readonly userInMemory: (user: string) => CachedUser | undefined
  ) {
    this.#known = new LRUCache({ max })
  }

  claimsOf(token: string): Claims | undefined {
    return this.#known.get(token) ?? this.#learn(token)
  }

  /** For a token that `claimsOf` has accepted, perhaps before its user was cached. */
  noteIn(cached: CachedUser, token: string): void {
    cached.tokenDigest ??= digestOf(token)
  }

  #learn(token: string): Claims | undefined {
    const claims = this.#recognise(token)
    const hasRoom = this.#known.size < this.#known.max || Math.random() < ADMITTED_WHEN_FULL
    if (claims !== undefined && hasRoom) this.#known.set(token, claims)
    return claims
  }

  #recognise(token: string): Claims | undefined {
    const stated = this.reader.decode(token)
    if (stated === undefined) return undefined
    const cached = this.userInMemory(stated.user)
    if (cached === undefined) return this.reader.read(token)

    const digest = digestOf(token)
    if (digest === cached.tokenDigest) return stated
    const claims = this.reader.read(token)
    if (claims !== undefined) cached.tokenDigest = digest
    return claims
  }
}
