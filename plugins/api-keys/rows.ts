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
import { checkTtl } from '../../core/options/kinds.js'
import type { ApiKey, ApiKeyFields, ApiKeyRole } from '../../core/types.js'
import {
  checkAccess,
  checkNewGroup,
  groupProblem,
  splitScopes
} from '../../core/users/groups-and-scopes.js'
import { chosenNameProblem } from '../../core/users/names.js'
import type { ApiKeyRow } from '../../entities/api-key.js'
import { type NewKey, newKey } from '../keys.js'

export type Unchecked = Partial<Record<keyof ApiKeyFields, unknown>>

type Terms = Pick<ApiKeyRow, 'name' | 'role' | 'createdAt' | 'createdBy' | 'expiresAt'> &
  Partial<Pick<ApiKeyRow, 'groupNames' | 'scopes' | 'sessionOf'>>

/** The key works only beside `tiedTo`, which is hashed with it. */
export function newApiKey(terms: Terms, tiedTo?: string): NewKey<ApiKeyRow> {
  const blank = { groupNames: null, scopes: null, sessionOf: null, lastUsedAt: null }
  return newKey('api_key', { ...blank, ...terms }, tiedTo)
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
