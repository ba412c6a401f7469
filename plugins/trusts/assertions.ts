// Judges the token that a workload has from its platform.
import { hash } from 'node:crypto'
import { LRUCache } from 'lru-cache'
import type { Log } from '../../core/log.js'
import { AssertionRefusal, type ClaimRules, judgeClaims } from '../../core/trusts/claims.js'
import type { Claims } from '../../core/trusts/conditions.js'
import type { Jwks } from '../../core/trusts/issuer.js'
import { IssuerKeys } from './issuer-keys.js'

export { AssertionRefusal }

const MAX_LENGTH = 16 * 1024
const NOT_SIGNED = "The token is not signed by the trust's issuer."

export interface TrustRules extends ClaimRules {
  name: string
  jwks?: Jwks | null
  issuerCa?: string | null
}

interface Verified {
  claims: Claims
  /** The keys under which the signature was good. It counts under no others. */
  jwks: Jwks
}

export class Assertions {
  readonly #issuers = new LRUCache<string, IssuerKeys>({
    max: 1000,
    dispose: (keys) => keys.close()
  })

  /** One object for each set of keys that trusts hold, however often a trust is read again. */
  readonly #givenKeys = new LRUCache<string, Jwks>({ max: 1000 })
  /** By the token's hash, and sized by its length. */
  readonly #verified = new LRUCache<string, Verified>({ maxSize: 16 * 1024 * 1024 })

  constructor(private readonly log?: Log) {}

  /** Throws an `AssertionRefusal`, or a `FleetAuthError` of 503 where the keys cannot be had. */
  async verify(trust: TrustRules, assertion: string): Promise<{ value: string }> {
    if (assertion.length > MAX_LENGTH) throw new AssertionRefusal('The token is over 16 kB long.')
    // A token that was read from a file often ends in a line break.
    const claims = await this.#signedClaims(trust, assertion.trim())
    return { value: judgeClaims(trust, claims) }
  }

  close(): void {
    this.#issuers.clear()
  }

  async #signedClaims(trust: TrustRules, token: string): Promise<Claims> {
    const shownAt = performance.now()
    const digest = hash('sha256', token, 'base64')
    const seen = this.#verified.get(digest)
    const claims = seen?.claims ?? (await import('./signatures.js')).unverifiedClaims(token)
    // Another issuer's token causes no fetch.
    const isForeign = claims.iss !== trust.issuer
    const issuer = trust.jwks || isForeign ? undefined : this.#issuerOf(trust)
    let jwks = trust.jwks ? this.#sameKeysAs(trust.jwks) : await issuer?.current()
    if (seen && seen.jwks === jwks) return claims

    const { checkSignature } = await import('./signatures.js')
    let signature = jwks && (await checkSignature(token, jwks))
    if (signature === 'unknown key' && issuer) {
      jwks = await issuer.newest(shownAt)
      signature = await checkSignature(token, jwks)
    }
    if (jwks && signature === 'good') {
      this.#verified.set(digest, { claims, jwks }, { size: token.length })
      return claims
    }
    if (isForeign) throw new AssertionRefusal(NOT_SIGNED, 'iss', 'The token names another issuer.')
    const problem = signature === 'bad' ? 'signature is wrong' : "key is not among the issuer's"
    throw new AssertionRefusal(NOT_SIGNED, undefined, `The token's ${problem}.`)
  }

  #issuerOf({ issuer, issuerCa }: TrustRules): IssuerKeys {
    const id = issuerCa ? `${issuer} ${issuerCa}` : issuer
    const keys = this.#issuers.get(id) ?? new IssuerKeys(issuer, issuerCa ?? undefined, this.log)
    this.#issuers.set(id, keys)
    return keys
  }

  #sameKeysAs(jwks: Jwks): Jwks {
    const id = JSON.stringify(jwks)
    if (!this.#givenKeys.has(id)) this.#givenKeys.set(id, JSON.parse(id))
    return this.#givenKeys.get(id)!
  }
}
