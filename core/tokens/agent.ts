// Makes `request.agent` from a token's bearer, and finds that again for `watch`.
import { invalidField } from '../api/fields.js'
import type { Bearer } from './claims.js'
import type { Agent } from '../types.js'
import { splitScopes } from '../users/groups-and-scopes.js'

/** Makes `this` the object that it is given, so that a subclass adds its private fields to that. */
class Adopter {
  constructor(object: object) {
    return object
  }
}

/** Hides the bearer on a plain object. A WeakMap would cost each request many times as much. */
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
