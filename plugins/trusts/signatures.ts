// The part that needs jose, which is loaded only when a trust is first used.
import { compactVerify, createLocalJWKSet, decodeJwt, decodeProtectedHeader, errors } from 'jose'
import { ifPossible } from '../../client/failures.js'
import { AssertionRefusal } from '../../core/trusts/claims.js'
import type { Claims } from '../../core/trusts/conditions.js'
import type { Jwks } from '../../core/trusts/issuer.js'

const ASYMMETRIC = /^([RPE]S(256|384|512)|EdDSA|Ed25519)$/
const COMPACT = /^[\w-]+\.[\w-]+\.[\w-]*$/

const keySets = new WeakMap<Jwks, ReturnType<typeof createLocalJWKSet>>()

/** What a token says, before anything shows that it is true. */
export function unverifiedClaims(token: string): Claims {
  const header = COMPACT.test(token) && ifPossible(() => decodeProtectedHeader(token))
  const claims = header && ifPossible(() => decodeJwt(token))
  if (!header || !claims || 'crit' in header) {
    throw new AssertionRefusal('The assertion is not a signed JWT.')
  }
  if (typeof header.alg === 'string' && ASYMMETRIC.test(header.alg)) return claims
  throw new AssertionRefusal('The token must be signed with a private key, as by RS256 or ES256.')
}

export async function checkSignature(
  token: string,
  jwks: Jwks
): Promise<'good' | 'bad' | 'unknown key'> {
  if (!keySets.has(jwks)) keySets.set(jwks, createLocalJWKSet(jwks))
  try {
    await compactVerify(token, keySets.get(jwks)!)
    return 'good'
  } catch (error) {
    if (error instanceof errors.JWKSMultipleMatchingKeys) {
      for await (const key of error) {
        if (await compactVerify(token, key).catch(() => false)) return 'good'
      }
    }
    // A token that names no key may have been signed with a new one.
    const isUnknown = error instanceof errors.JWKSNoMatchingKey || !decodeProtectedHeader(token).kid
    return isUnknown ? 'unknown key' : 'bad'
  }
}
