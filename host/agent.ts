// Makes `request.agent` from a token's claims, and finds those again for `watch`.
import { invalidField } from '../core/api/fields.js'
import type { Claims } from '../core/tokens/claims.js'
import type { Agent } from '../core/types.js'
import { splitScopes } from '../core/users/groups-and-scopes.js'

/** Makes `this` the object that it is given, so that a subclass adds its private fields to that. */
class Adopter {
  constructor(object: object) {
    return object
  }
}

/** Hides the claims on a plain object. A WeakMap would cost each request many times as much. */
class WithClaims extends Adopter {
  readonly #claims: Claims

  constructor(agent: Agent, claims: Claims) {
    super(agent)
    this.#claims = claims
  }

  static claimsOf(value: unknown): Claims | undefined {
    const isOurs = typeof value === 'object' && value !== null && #claims in value
    return isOurs ? value.#claims : undefined
  }
}

export function agentOf(claims: Claims): Agent {
  const { user, agentId, tokenId, expires, group, scope } = claims
  const agent: Agent = { user, agentId, tokenId, expiresAt: new Date(expires * 1000) }
  if (group !== undefined) agent.group = group
  if (scope !== undefined) agent.scopes = splitScopes(scope)
  return new WithClaims(agent, claims) as unknown as Agent
}

export function claimsBehind(agent: unknown): Claims {
  const claims = WithClaims.claimsOf(agent)
  if (claims !== undefined) return claims
  throw invalidField('agent', 'must be request.agent behind a guard, or what verify gave: no copy')
}
