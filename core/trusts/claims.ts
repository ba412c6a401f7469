// Whether the claims of a token, whose signature is good, let it in under a trust.
import { visibleJson } from '../text/look-alikes.js'
import { claimAt, type Claims, type Conditions, failedCondition, textOf } from './conditions.js'

/** How far an issuer's clock may be ahead. */
const LEEWAY_SECONDS = 60

export interface ClaimRules {
  issuer: string
  audience: string
  claims: Conditions
  userClaim: string
}

/** `message` is for the caller. `reason` and `claim` are for the log. None holds the token. */
export class AssertionRefusal extends Error {
  override readonly name = 'AssertionRefusal'

  constructor(
    message: string,
    readonly claim?: string,
    readonly reason = message
  ) {
    super(message)
  }
}

/** Returns the value that tells this workload from others. */
export function judgeClaims(trust: ClaimRules, claims: Claims): string {
  function refuse(claim: string, problem = 'does not match the trust'): never {
    const found = claimAt(claims, claim)
    const start = `The token's claim ${visibleJson(claim)}`
    if (found === undefined) throw new AssertionRefusal(`${start} is missing.`, claim)
    const message = `${start} ${problem}.`
    const shown = JSON.stringify(found).slice(0, 300)
    throw new AssertionRefusal(message, claim, `${message} It is ${shown}.`)
  }

  const { iss, aud, exp, nbf = 0 } = claims
  const now = Date.now() / 1000
  if (iss !== trust.issuer) refuse('iss')
  if (!(Array.isArray(aud) ? aud : [aud]).includes(trust.audience)) refuse('aud')
  if (!Number.isFinite(exp)) refuse('exp', 'is not a time')
  if (!Number.isFinite(nbf)) refuse('nbf', 'is not a time')
  if ((exp as number) <= now) refuse('exp', 'says that it has expired')
  if ((nbf as number) > now + LEEWAY_SECONDS) refuse('nbf', 'says that it is not valid yet')
  const failed = failedCondition(trust.claims, claims)
  if (failed !== undefined) refuse(failed)
  return textOf(claimAt(claims, trust.userClaim)) || refuse(trust.userClaim, 'cannot name a user')
}
