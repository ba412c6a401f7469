// Builds `fastify.fleetAuth`: the methods that a host calls in place of the routes.
import type { FastifyInstance } from 'fastify'
import { agentIdProblem, checkText, isRecord, optional } from '../core/api/fields.js'
import { mapPage } from '../core/api/paging.js'
import { hasMisplacedPassword, onlyFields } from '../core/api/unknown-fields.js'
import { FleetAuthError } from '../core/errors.js'
import { agentOf, bearerBehind } from '../core/tokens/agent.js'
import type { Claims } from '../core/tokens/claims.js'
import type { Author, RefusedLogin, SelectionResult, User } from '../core/types.js'
import { LIST_FILTERS } from '../core/users/filter-table.js'
import { checkDryRun, checkListFilter, checkWhere } from '../core/users/filters.js'
import { splitScopes } from '../core/users/groups-and-scopes.js'
import type { BulkChanges } from '../plugins/bulk-changes.js'
import type { DetailedUser } from '../plugins/user-lists.js'
import type { Actor } from '../store/writes/unit-of-work.js'
import { createGuards } from './guards.js'
import { attachOperations } from './operations.js'
import type { FleetAuth } from './types.js'

const PAGE_FIELDS = ['limit', 'after']
const USER_FIELDS = ['active', 'agentId', 'group', 'scopes']
const KEY_FIELDS = ['group', 'scopes', 'prefix', 'uses', 'ttl', 'user', 'note', 'deleteAfter']
const AUDIT_FIELDS = ['since', 'user', 'batch', 'action', 'actor', 'fold']
const API_KEY_FIELDS = ['name', 'role', 'ttl', 'groups', 'scopes']
const TRUST_FIELDS = [
  'issuer',
  'audience',
  'claims',
  'jwks',
  'issuerCa',
  'userClaim',
  'group',
  'scopes',
  'maxUsers',
  'deleteAfter'
]

function only(fields: unknown, ...known: string[]): Record<string, unknown> {
  return onlyFields('The fields', fields, known)
}

function patchOf(fields: unknown): Record<string, unknown> {
  if (hasMisplacedPassword(fields)) {
    const message = 'The password cannot be changed here: use setPassword.'
    throw new FleetAuthError('unknown_field', message)
  }
  if (!isRecord(fields)) return only(fields)
  const { password: _ignoredInABan, ...patch } = fields
  return only(patch, ...USER_FIELDS, 'keepTokens')
}

function actorOf(by: Author | undefined): Actor {
  const { actor, address } = only(by, 'actor', 'address')
  return {
    actor: checkText('actor', actor ?? 'host', agentIdProblem),
    address: optional(address, (text) => checkText('address', text, agentIdProblem)) ?? null
  }
}

function userOf(row: DetailedUser): User {
  const { name, active, agentId, createdAt, refusedAt, refusalAddress: address } = row
  const user: User = {
    user: name,
    active,
    agentId: agentId ?? undefined,
    createdAt: new Date(createdAt + 'Z')
  }
  if (row.groupName) user.group = row.groupName
  if (row.scopes) user.scopes = splitScopes(row.scopes)
  if (row.joinedWith) user.joinedWith = row.joinedWith
  if (row.seenAt) user.lastSeenAt = new Date(row.seenAt)
  if (row.loginAddress) user.lastAddress = row.loginAddress
  if (row.oldPasswordInUse) user.oldPasswordInUse = true
  if (row.passwordGraceEndsAt) user.passwordGraceEndsAt = new Date(row.passwordGraceEndsAt)
  if (row.endedTokenInUse) user.endedTokenInUse = true
  if (row.agentVersion) user.agentVersion = row.agentVersion
  if (row.cloned) user.cloned = true
  if (row.banAt && row.banBy) {
    const { banBy: by, banReason: reason, banBatch: batch } = row
    user.ban = { at: new Date(row.banAt), by, reason, batch }
  }
  if (refusedAt && address) {
    const reason = row.refusalReason as RefusedLogin['reason']
    user.lastRefusal = { at: new Date(refusedAt), reason, address }
  }
  return user
}

export function createHostApi(scope: FastifyInstance): FleetAuth {
  const {
    fleetUsers: users,
    fleetUserLists: userLists,
    fleetBlacklist: blacklist,
    fleetJoinKeys: keys,
    fleetApiKeys: apiKeys,
    fleetTrusts: trusts
  } = scope

  function onSelection(
    method: keyof BulkChanges,
    ...more: string[]
  ): (selection: unknown, by?: Author) => Promise<SelectionResult> {
    return async (selection, by) => {
      const { where, dryRun, ...options } = only(selection, 'where', 'dryRun', ...more)
      const order = {
        filter: checkWhere(where, 'camel'),
        dryRun: checkDryRun(dryRun, 'camel'),
        by: actorOf(by)
      }
      return scope.fleetBulkChanges[method](order, options)
    }
  }

  const api: FleetAuth = {
    ...createGuards(scope),
    verify: async (token) => agentOf(await scope.fleetTokens.check(token)),
    watch: (agent, listener) =>
      scope.fleetWatchers.watch(bearerBehind<Claims>(agent, 'tokenVersion'), listener),

    createUser: async (fields, by) =>
      users.create(only(fields, 'user', 'password', ...USER_FIELDS), actorOf(by)),
    putUser: async (user, fields, by) =>
      users.put(user, only(fields, 'password', ...USER_FIELDS), actorOf(by)),
    getUser: async (user) => userOf(await userLists.get(user)),
    async listUsers(query) {
      const fields = only(query, ...PAGE_FIELDS, ...LIST_FILTERS, 'sort', 'count')
      return mapPage(
        await userLists.detailed.page(checkListFilter(fields, 'camel'), fields),
        userOf
      )
    },
    updateUser: async (user, fields, by) => users.update(user, patchOf(fields), actorOf(by)),
    async banUser(user, by) {
      const { reason, ...author } = only(by, 'actor', 'address', 'reason')
      await users.ban(user, reason, actorOf(author))
    },
    deleteUser: async (user, by) => users.delete(user, actorOf(by)),
    setPassword: async (user, fields, by) =>
      users.setPassword(user, only(fields, 'password', 'grace'), actorOf(by)),
    endTokens: async (user, by) => users.endTokens(user, actorOf(by)),
    banToken: async (token, by) => blacklist.ban(token, actorOf(by)),
    listBannedTokens: async (query) => blacklist.page(only(query, ...PAGE_FIELDS)),
    listChanges: async (query) =>
      scope.fleetAudit.page(only(query, ...PAGE_FIELDS, ...AUDIT_FIELDS)),

    getFleet: scope.fleetCounts.summary,
    banUsers: onSelection('ban', 'reason', 'batch'),
    unbanUsers: onSelection('unban'),
    endTokensOfUsers: onSelection('endTokens'),
    deleteUsers: onSelection('delete', 'atMost'),
    updateUsers: onSelection('update', 'set', 'keepTokens'),

    createJoinKey: async (fields, by) => keys.create(only(fields, ...KEY_FIELDS), actorOf(by)),
    listJoinKeys: async (query) => keys.page(only(query, ...PAGE_FIELDS)),
    revokeJoinKey: async (id, fields, by) =>
      keys.revoke(id, only(fields, 'ban', 'reason'), actorOf(by)),

    createApiKey: async (fields, by) =>
      apiKeys.create(only(fields, ...API_KEY_FIELDS), actorOf(by)),
    listApiKeys: async (query) => apiKeys.page(only(query, ...PAGE_FIELDS)),
    revokeApiKey: async (id, by) => apiKeys.revoke(id, actorOf(by)),

    putTrust: async (name, fields, by) =>
      trusts.put(name, only(fields, ...TRUST_FIELDS), actorOf(by)),
    getTrust: trusts.get,
    listTrusts: async (query) => trusts.page(only(query, ...PAGE_FIELDS)),
    deleteTrust: async (name, by) => trusts.delete(name, actorOf(by)),

    on: scope.fleetEvents.on
  }
  attachOperations(api, scope)
  return api
}
