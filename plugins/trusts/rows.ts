// Turns what an admin asks for into a trust's row, and that row into what the API shows.
import {
  agentIdProblem,
  checkInteger,
  checkText,
  invalidField,
  optional
} from '../../core/api/fields.js'
import { checkDeleteAfter } from '../../core/options/kinds.js'
import { checkConditions, claimNameProblem } from '../../core/trusts/conditions.js'
import { checkIssuer, checkIssuerCa, checkJwks } from '../../core/trusts/issuer.js'
import type { Trust, TrustFields } from '../../core/types.js'
import { checkAccess, splitScopes } from '../../core/users/groups-and-scopes.js'
import type { TrustRow } from '../../entities/trust.js'

export type UncheckedTrust = Partial<Record<keyof TrustFields, unknown>>

type Terms = Omit<TrustRow, 'name' | 'version' | 'createdAt' | 'createdBy'>
type Field = keyof Terms

/** All but the keys and the limits. */
export const ENDS_TOKENS: Field[] = [
  'issuer',
  'audience',
  'claims',
  'userClaim',
  'groupName',
  'scopes'
]

/** Each first login counts the trust's users under the write lock. */
const MAX_USERS = 1_000_000

export function checkTerms(fields: UncheckedTrust): Terms {
  const { groupName = null, scopes = null } = checkAccess(fields)
  const jwks = optional(fields.jwks, (keys) => JSON.stringify(checkJwks(keys))) ?? null
  const issuerCa = optional(fields.issuerCa, checkIssuerCa) ?? null
  if (jwks && issuerCa) throw invalidField('issuer_ca', 'is for discovery, so it takes no jwks')
  return {
    issuer: checkIssuer(fields.issuer, jwks !== null),
    audience: checkText('audience', fields.audience, agentIdProblem),
    claims: JSON.stringify(checkConditions(fields.claims)),
    jwks,
    issuerCa,
    userClaim: checkText('user_claim', fields.userClaim ?? 'sub', claimNameProblem),
    groupName,
    scopes,
    maxUsers: checkInteger('max_users', fields.maxUsers ?? 10_000, 1, MAX_USERS),
    deleteAfter: optional(fields.deleteAfter, checkDeleteAfter) ?? null
  }
}

export function differs(row: Terms, terms: Terms, fields = Object.keys(terms) as Field[]): boolean {
  return fields.some((field) => row[field] !== terms[field])
}

export function trustOf(row: TrustRow): Trust {
  const { name, issuer, audience, issuerCa, userClaim, maxUsers, deleteAfter, createdBy } = row
  const [claims, jwks] = [JSON.parse(row.claims), row.jwks && JSON.parse(row.jwks)]
  const rules = { name, issuer, audience, claims, jwks, issuerCa, userClaim }
  const access = { group: row.groupName, scopes: splitScopes(row.scopes) }
  return {
    ...rules,
    ...access,
    maxUsers,
    deleteAfter,
    createdAt: new Date(row.createdAt),
    createdBy
  }
}
