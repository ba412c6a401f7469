// What a host's guards and a checker's share: the scopes that they ask for, the `request.agent` of
// a token that passes, and the error for one that does not.
import { headersFor } from '../api/challenges.js'
import { checkText, invalidField } from '../api/fields.js'
import { FleetAuthError } from '../errors.js'
import type { Agent } from '../types.js'
import { ScopeError, scopeProblem, splitScopes } from '../users/groups-and-scopes.js'
import type { Bearer } from './claims.js'

/** Makes `this` the object that it is given, so that a subclass adds its private fields to that. */
class Adopter {
  constructor(object: object) {
    return object
  }
}

/**
 * Hides the bearer on a plain object, for `watch`, which is given only the agent. With a WeakMap
 * in its place, a checker's guard served about 3% fewer requests for each second of processor.
 */
class WithBearer extends Adopter {
  readonly #bearer: Bearer

  constructor(agent: Agent, bearer: Bearer) {
    super(agent)
    this.#bearer = bearer
  }

  static bearerOf(value: unknown): Bearer | undefined {
    const isOurs = typeof value === 'object' && value !== null && #bearer in value
    return isOurs ? value.#bearer : undefined
  }
}

export function checkRequiredScopes(label: string, scopes: unknown[]): string[] {
  return scopes.map((scope) => checkText(label, scope, scopeProblem))
}

/** A copy, as many requests can share one outage's error. */
export function withHeaders(
  error: FleetAuthError
): FleetAuthError & { headers: Record<string, string> } {
  const copy = new FleetAuthError(error.code, error.message, error.retryAfter)
  return Object.assign(copy, { headers: headersFor(error instanceof ScopeError ? error : copy) })
}

export function agentOf(bearer: Bearer): Agent {
  const { user, agentId, tokenId, expires, group, scope } = bearer
  const agent: Agent = { user, agentId, tokenId, expiresAt: new Date(expires * 1000) }
  if (group !== undefined) agent.group = group
  if (scope !== undefined) agent.scopes = splitScopes(scope)
  return new WithBearer(agent, bearer) as unknown as Agent
}

/** The plugin's bearers and a checker's are told apart by a member that only one has. */
export function bearerBehind<Own extends Bearer>(agent: unknown, member: keyof Own): Own {
  const bearer = WithBearer.bearerOf(agent)
  if (bearer !== undefined && member in bearer) return bearer as Own
  throw invalidField('agent', 'must be request.agent behind a guard, or what verify gave: no copy')
}
