import { FleetAuthError } from '../errors.js'

/** What a token says of its bearer. */
export interface Bearer {
  user: string
  agentId: string | undefined
  group: string | undefined
  /** Separated by spaces. */
  scope: string | undefined
  tokenId: string
  expires: number
}

/** What a token with a good signature says. The tokens plugin decides whether it is valid now. */
export interface Claims extends Bearer {
  tokenVersion: string
  issuedAt: number
  notBefore: number
}

/** When and how a token ends, if nothing changes. */
export interface Ending {
  at: number
  fault: TokenFault
}

export const MAX_TOKEN_LENGTH = 8192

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
