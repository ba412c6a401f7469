// The row of a new API key, and what a stored row says.
import {
  checkNormalText,
  invalidField,
  isAbsent,
  nameProblem,
  optional
} from '../../core/api/fields.js'
import { ROLES } from '../../core/api-keys/roles.js'
import { isoTime } from '../../core/clock.js'
import { FleetAuthError } from '../../core/errors.js'
import { generateApiKey } from '../../core/joining/key-format.js'
import { checkTtl } from '../../core/options/kinds.js'
import { fastHash } from '../../core/passwords/hashes.js'
import type { ApiKey, ApiKeyFields, ApiKeyRole } from '../../core/types.js'
import {
  checkAccess,
  checkNewGroup,
  groupProblem,
  splitScopes
} from '../../core/users/groups-and-scopes.js'
import { chosenNameProblem } from '../../core/users/names.js'
import type { ApiKeyRow } from '../../entities/api-key.js'

export type Unchecked = Partial<Record<keyof ApiKeyFields, unknown>>

type Terms = Pick<ApiKeyRow, 'name' | 'role' | 'createdBy' | 'expiresAt'> & Partial<ApiKeyRow>

const REFUSALS = {
  invalid: 'The API key is not known here. Check that it is whole, and is for this server.',
  expired: 'The API key has expired. Ask an admin for a new one.',
  revoked: 'The API key has been revoked. Ask an admin for a new one.'
}

export type KeyFault = keyof typeof REFUSALS

export function keyRefusal(fault: KeyFault): FleetAuthError {
  return new FleetAuthError(`api_key_${fault}`, REFUSALS[fault])
}

/** For a row whose secret was shown. */
export function faultOf(row: ApiKeyRow | undefined): KeyFault | undefined {
  if (row === undefined) return 'invalid'
  if (row.revoked) return 'revoked'
  return row.expiresAt !== null && row.expiresAt <= isoTime() ? 'expired' : undefined
}

/** For a write, since the key may have been revoked after its call was let in. */
export function requireLive(row: ApiKeyRow | undefined): void {
  const fault = faultOf(row)
  if (fault !== undefined) throw keyRefusal(fault)
}

/** The key works only beside `tiedTo`, which is hashed with it. */
export function newRow(terms: Terms, tiedTo = ''): { row: ApiKeyRow; key: string } {
  const { id, key } = generateApiKey()
  const state = { revoked: false, createdAt: isoTime(), lastUsedAt: null }
  const limits = { groupNames: null, scopes: null, sessionOf: null }
  return { row: { id, secretHash: fastHash(key + tiedTo), ...state, ...limits, ...terms }, key }
}

export function checkTerms(fields: Unchecked, createdBy: string): Terms {
  const name = checkNormalText(
    'name',
    fields.name,
    (text) => nameProblem(text) ?? chosenNameProblem(text)
  )
  const role = ROLES.find((known) => known === fields.role)
  if (role === undefined) throw invalidField('role', `must be one of ${ROLES.join(', ')}`)
  for (const limit of ['groups', 'scopes'] as const) {
    if (role !== 'provisioner' && !isAbsent(fields[limit])) {
      throw invalidField(limit, 'would not limit this role: only a provisioner has them')
    }
  }
  // A checker's key that expired would stop its service.
  const ttl = optional(fields.ttl ?? (role === 'checker' ? undefined : '90d'), checkTtl)
  const now = Date.now()
  return {
    name,
    role,
    groupNames: optional(fields.groups, checkGroups) ?? null,
    scopes: checkAccess({ scopes: fields.scopes }).scopes ?? null,
    createdBy,
    createdAt: isoTime(now),
    expiresAt: ttl === undefined ? null : isoTime(now + ttl * 1000)
  }
}

function checkGroups(value: unknown): string {
  if (!Array.isArray(value)) throw invalidField('groups', 'must be an array of strings')
  const groups = Array.from(value, (group) => checkNormalText('A group', group, groupProblem))
  for (const groupName of groups) checkNewGroup({ groupName })
  return JSON.stringify([...new Set(groups)].sort())
}

export function apiKeyOf(row: ApiKeyRow): ApiKey {
  const dateOf = (time: string | null): Date | null => (time ? new Date(time) : null)
  return {
    id: row.id,
    name: row.name,
    role: row.role as ApiKeyRole,
    groups: JSON.parse(row.groupNames ?? '[]'),
    scopes: splitScopes(row.scopes),
    revoked: row.revoked,
    createdAt: new Date(row.createdAt),
    createdBy: row.createdBy,
    expiresAt: dateOf(row.expiresAt),
    lastUsedAt: dateOf(row.lastUsedAt)
  }
}
