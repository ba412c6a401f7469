import { splitScopes } from './access.js'
import { isInForce, type Secret, type Standing } from './accounts.js'
import type { Agent } from './types.js'

/** What a token with a good signature says. The tokens plugin decides whether it is valid now. */
export interface Claims {
  user: string
  agentId: string | undefined
  group: string | undefined
  /** Separated by spaces. */
  scope: string | undefined
  tokenId: string
  generation: string
  issuedAt: number
  notBefore: number
  expires: number
}

const BEARER_SCHEME = /^bearer[ \t]+/i

export function bearerToken(header = ''): string | undefined {
  const scheme = BEARER_SCHEME.exec(header)?.[0]
  return scheme === undefined ? undefined : header.slice(scheme.length)
}

export function isExpired(claims: Claims): boolean {
  return Date.now() >= claims.expires * 1000
}

/** The password that a token was got with. Undefined once a change to its user has ended it. */
export function secretBehind(claims: Claims, standing: Standing | undefined): Secret | undefined {
  if (!standing?.active) return undefined
  const secret = standing.secrets.find(({ generation }) => generation === claims.generation)
  return secret !== undefined && isInForce(secret) ? secret : undefined
}

export function agentOf({ user, agentId, tokenId, expires, group, scope }: Claims): Agent {
  const agent: Agent = { user, agentId, tokenId, expiresAt: new Date(expires * 1000) }
  if (group !== undefined) agent.group = group
  if (scope !== undefined) agent.scopes = splitScopes(scope)
  return agent
}
