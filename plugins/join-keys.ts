import {
  agentIdProblem,
  checkBoolean,
  checkInteger,
  checkNormalText,
  checkText,
  invalidField,
  nameProblem,
  optional,
  type Rule
} from '../core/api/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import { isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { checkDeleteAfter, checkTtl } from '../core/options/kinds.js'
import type { JoinKey, JoinKeyFields, KeyRevocation, Page } from '../core/types.js'
import {
  checkAccess,
  checkNewGroup,
  missingScope,
  splitScopes
} from '../core/users/groups-and-scopes.js'
import { generateName, soughtName } from '../core/users/names.js'
import type { ApiKeyRow } from '../entities/api-key.js'
import type { JoinKeyRow } from '../entities/join-key.js'
import { listJoinKeys } from '../store/queries/keys.js'
import type { Actor } from '../store/writes/unit-of-work.js'
import { refuseIfOfTrust, requireUser } from '../store/writes/user-edits.js'
import { apiKeyOf } from './api-keys/rows.js'
import { definePlugin } from './define-plugin.js'
import { addKey, checkKeyId, type NewKey, newKey, noSuchKey, requireUsable } from './keys.js'

type Unchecked = Partial<Record<keyof JoinKeyFields, unknown>>

/** What admins do with join keys. `provisioner` is the key of a caller that has that role. */
export interface JoinKeys {
  create: (
    fields: Unchecked,
    by: Actor,
    provisioner?: ApiKeyRow
  ) => Promise<JoinKey & { key: string }>
  page: (query: UncheckedPageQuery) => Promise<Page<JoinKey>>
  revoke: (
    id: unknown,
    fields: { ban?: unknown; reason?: unknown },
    by: Actor,
    provisioner?: ApiKeyRow
  ) => Promise<KeyRevocation>
}

const MAX_USES = 10_000_000

const prefixProblem: Rule = (prefix) => {
  if (prefix === '') return 'must not be empty'
  const problem = nameProblem(generateName(prefix))
  return problem && `must begin a name, with room for 16 more characters. A name ${problem}`
}

function newJoinKey(fields: Unchecked, by: Actor): NewKey<JoinKeyRow> {
  const { groupName = null, scopes = null } = checkAccess(fields)
  checkNewGroup({ groupName })
  const prefix =
    optional(fields.prefix, (text) => checkNormalText('prefix', text, prefixProblem)) ?? null
  const note =
    fields.note === ''
      ? null
      : (optional(fields.note, (text) => checkText('note', text, agentIdProblem)) ?? null)
  const uses = checkInteger('uses', fields.uses ?? 1, 1, MAX_USES)
  const now = Date.now()
  const expiresAt = isoTime(now + checkTtl(fields.ttl ?? '24h') * 1000)
  if (optional(fields.user, () => prefix !== null || uses > 1)) {
    throw invalidField('user', 'makes a key for that one name, so it takes no prefix and one use')
  }
  const userName = optional(fields.user, soughtName) ?? null
  const deleteAfter = optional(fields.deleteAfter, checkDeleteAfter) ?? null

  const terms = { groupName, scopes, prefix, userName, userArrivedAt: null, note, uses, expiresAt }
  const state = { used: 0, createdAt: isoTime(now), createdBy: by.actor, madeWith: null }
  return newKey('join_key', { ...terms, ...state, deleteAfter })
}

function beyondProvisioner(what: string): FleetAuthError {
  return new FleetAuthError('forbidden', `This provisioner's key may not ${what}.`)
}

function withinLimits(row: JoinKeyRow, provisioner: ApiKeyRow): JoinKeyRow {
  if (row.userName) throw beyondProvisioner('make a join key for an existing user')
  const { groups } = apiKeyOf(provisioner)
  // Machines in no group would escape a ban of the provisioner's groups.
  const groupName = row.groupName ?? groups[0] ?? null
  if (groupName !== null && !groups.includes(groupName)) throw beyondProvisioner('give that group')
  const missing = missingScope(provisioner.scopes ?? undefined, splitScopes(row.scopes))
  if (missing !== undefined) throw beyondProvisioner('give one of those scopes')
  const latest = provisioner.expiresAt ?? row.expiresAt
  const expiresAt = row.expiresAt < latest ? row.expiresAt : latest
  return { ...row, groupName, expiresAt, madeWith: provisioner.id }
}

function joinKeyOf(row: JoinKeyRow): JoinKey {
  const { id, groupName: group, prefix, userName: user, note, uses, used, revoked, createdBy } = row
  const terms = { id, group, scopes: splitScopes(row.scopes), prefix, user, note, uses }
  const [createdAt, expiresAt] = [new Date(row.createdAt), new Date(row.expiresAt)]
  return { ...terms, used, revoked, createdAt, createdBy, expiresAt, deleteAfter: row.deleteAfter }
}

export default definePlugin('join-keys', async (app) => {
  const { fleetWrites: writes, fleetBulkChanges: bulkChanges } = app
  const { list } = app.fleetDatabase

  app.decorate('fleetJoinKeys', {
    async create(fields, by, provisioner) {
      const { row: asked, key } = newJoinKey(fields, by)
      const row = provisioner ? withinLimits(asked, provisioner) : asked
      const { id, userName } = row
      await writes.commit(by, {
        joinKeys: [id],
        users: userName === null ? [] : [userName],
        apiKeys: provisioner ? [provisioner.id] : [],
        decide(unit) {
          if (provisioner) requireUsable('api_key', unit.apiKeys.get(provisioner.id))
          if (userName !== null) refuseIfOfTrust(requireUser(unit, userName))
          const userArrivedAt = userName === null ? null : requireUser(unit, userName).arrivedAt
          addKey(unit.joinKeys, { ...row, userArrivedAt })
          unit.record('key.create', userName, id)
        }
      })
      return { ...joinKeyOf(row), key }
    },

    async page(query) {
      const rows = await readPage(
        query,
        (after, limit) => list.run((em) => listJoinKeys(em, after, limit)),
        (row) => row.id
      )
      return mapPage(rows, joinKeyOf)
    },

    async revoke(given, fields, by, provisioner) {
      const bans = checkBoolean('ban', fields.ban ?? false)
      if (bans && provisioner) throw beyondProvisioner('ban users')
      const id = checkKeyId('join_key', given)
      // A join reads its key under the same lock, so after this commit nobody gets in by it.
      await writes.commit(by, {
        joinKeys: [id],
        decide(unit) {
          const row = unit.joinKeys.get(id)
          if (row === undefined) throw noSuchKey('join_key')
          if (provisioner && row.madeWith !== provisioner.id) {
            throw beyondProvisioner('revoke a join key that it did not make')
          }
          if (row.revoked) return
          unit.joinKeys.set(id, { ...row, revoked: true })
          unit.record('key.revoke', row.userName, id)
        }
      })
      if (!bans) return { banned: 0 }
      const request = { filter: { joinedWith: id }, dryRun: false, by }
      const details = { reason: fields.reason }
      const { changed, changing, batch } = await bulkChanges.ban(request, details)
      return { banned: changed, changing, ...(batch && { batch }) }
    }
  })
})
