import type { FastifyInstance } from 'fastify'
import { agentOf } from '../core/claims.js'
import { FleetAuthError } from '../core/errors.js'
import {
  agentIdProblem,
  checkText,
  invalidField,
  isAbsent,
  isRecord,
  unknownField
} from '../core/fields.js'
import { mapPage } from '../core/paging.js'
import type { Author, User } from '../core/types.js'
import type { ListedUser } from '../plugins/directory.js'
import { hasMisplacedPassword } from '../plugins/users.js'
import type { Actor } from '../store/changes.js'
import { createGuards } from './guards.js'
import { attachOperations } from './operations.js'
import type { FleetAuth } from './types.js'

/** A misspelt field is refused here as it is over HTTP, since not every host has a type checker. */
function only<Fields extends object>(
  fields: Fields | undefined,
  ...known: Array<keyof Fields & string>
): Partial<Fields> {
  if (isAbsent(fields)) return {}
  if (!isRecord(fields)) throw invalidField('The fields', 'must be an object')
  const unknown = Object.keys(fields).find((key) => !(known as string[]).includes(key))
  if (unknown !== undefined) throw unknownField(unknown, known)
  return fields
}

function amendmentOf(fields: unknown): Record<string, unknown> {
  if (hasMisplacedPassword(fields)) {
    const message = 'The password cannot be changed here: use setPassword.'
    throw new FleetAuthError('unknown_field', message)
  }
  if (isAbsent(fields)) return {}
  if (!isRecord(fields)) throw invalidField('The fields', 'must be an object')
  const { password: _ignoredInABan, ...amendment } = fields
  return only(amendment, 'active', 'agentId')
}

function actorOf(by: Author | undefined): Actor {
  const { actor, address } = only(by, 'actor', 'address')
  return {
    actor: checkText('actor', actor ?? 'host', agentIdProblem),
    address: isAbsent(address) ? null : checkText('address', address, agentIdProblem)
  }
}

function userOf({ name, active, agentId, createdAt }: ListedUser): User {
  return { user: name, active, agentId: agentId ?? undefined, createdAt: new Date(createdAt + 'Z') }
}

export function createHostApi(scope: FastifyInstance): FleetAuth {
  const { fleetUsers: users, fleetDirectory: directory, fleetBlacklist: blacklist } = scope
  const api: FleetAuth = {
    ...createGuards(scope),
    verify: async (token) => agentOf(await scope.fleetTokens.check(token)),

    createUser: async (fields, by) =>
      users.create(only(fields, 'user', 'password', 'agentId', 'active'), actorOf(by)),
    getUser: async (user) => userOf(await directory.get(user)),
    listUsers: async (query) =>
      mapPage(await directory.page(only(query, 'limit', 'after', 'active', 'prefix')), userOf),
    updateUser: async (user, fields, by) => users.update(user, amendmentOf(fields), actorOf(by)),
    banUser: async (user, by) => users.update(user, { active: false }, actorOf(by)),
    deleteUser: async (user, by) => users.delete(user, actorOf(by)),
    setPassword: async (user, fields, by) =>
      users.setPassword(user, only(fields, 'password', 'grace'), actorOf(by)),
    endTokens: async (user, by) => users.endTokens(user, actorOf(by)),
    banToken: async (token, by) => blacklist.ban(token, actorOf(by)),
    listBannedTokens: async (query) => blacklist.page(only(query, 'limit', 'after')),
    listChanges: async (query) => scope.fleetAudit.page(only(query, 'limit', 'after', 'user')),

    on: scope.fleetEvents.on
  }
  attachOperations(api, scope)
  return api
}
