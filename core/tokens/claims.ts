import { FleetAuthError } from '../errors.js'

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

const REFUSALS = {
  missing: 'Send a token as "Authorization: Bearer <token>". Log in to get one.',
  invalid: 'The token is not valid here. Log in to get a new one.',
  expired: 'The token has expired. Log in again.',
  revoked: 'The token has been revoked. Log in again.'
}

export type TokenFault = keyof typeof REFUSALS

export function tokenError(fault: TokenFault): FleetAuthError {
  return new FleetAuthError(`token_${fault}`, REFUSALS[fault])
}

const BEARER_SCHEME = /^bearer[ \t]+/i

export function bearerToken(header = ''): string | undefined {
  const scheme = BEARER_SCHEME.exec(header)?.[0]
  return scheme === undefined ? undefined : header.slice(scheme.length)
}

export function isExpired(claims: Claims): boolean {
  return Date.now() >= claims.expires * 1000
}
