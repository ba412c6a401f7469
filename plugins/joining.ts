// A machine's side of a join: it shows a key, and gets a user. Admins make keys in join-keys.ts.
import { checkText, invalidField, isAbsent, optional } from '../core/api/fields.js'
import { FleetAuthError } from '../core/errors.js'
import { idOfJoinKey } from '../core/joining/key-format.js'
import {
  fastHash,
  generatePassword,
  isFastHash,
  matchesFastHash,
  ownPasswordProblem
} from '../core/passwords/hashes.js'
import type { UserCredentials } from '../core/types.js'
import { checkName, chosenNameProblem, generateName, quotedName } from '../core/users/names.js'
import type { JoinKeyRow } from '../entities/join-key.js'
import type { TrustRow } from '../entities/trust.js'
import type { UserRow } from '../entities/user.js'
import { batched } from '../core/memory/batcher.js'
import { isRevoked, loadJoinKeys } from '../store/queries/keys.js'
import { storeSeenNow } from '../store/queries/last-seen.js'
import { loadTrusts } from '../store/queries/trusts.js'
import { loadUsers, newUserRow } from '../store/queries/users.js'
import type { UnitOfWork } from '../store/writes/unit-of-work.js'
import { actionsOf, recordActions, withPassword } from '../store/writes/user-edits.js'
import { definePlugin } from './define-plugin.js'
import { faultOf, keyRefusal } from './keys.js'

/** A machine that has shown a key's secret. */
export interface Applicant {
  /** Set where the key is expired or used up. Only a repeat gets any other answer then. */
  refusal: FleetAuthError | undefined
  join: (fields: { user?: unknown; password?: unknown }) => Promise<UserCredentials>
}

export interface Joining {
  /** Rejects unless the key is ours and not revoked. */
  admit: (key: string | undefined, address: string) => Promise<Applicant>
}

function refusalIfSpent(key: JoinKeyRow): FleetAuthError | undefined {
  const fault = faultOf(key)
  if (fault !== undefined) return keyRefusal('join_key', fault)
  if (key.used < key.uses) return undefined
  const message = 'The join key has no uses left. Ask an admin for a new one.'
  return new FleetAuthError('join_key_used_up', message)
}

function credentialsFor(
  key: JoinKeyRow,
  fields: { user?: unknown; password?: unknown }
): UserCredentials {
  const password = optional(fields.password, (text) =>
    checkText('password', text, ownPasswordProblem)
  )
  if (password !== undefined && isAbsent(fields.user)) {
    throw invalidField('password', 'needs a user-name beside it, or a repeat could not be told')
  }
  const user =
    optional(fields.user, checkName) ?? key.userName ?? generateName(key.prefix ?? undefined)
  if (key.userName && user !== key.userName) {
    throw invalidField('user-name', `must be ${quotedName(key.userName)} for this key`)
  }
  if (key.prefix && !user.startsWith(key.prefix)) {
    throw invalidField('user-name', `must begin with ${quotedName(key.prefix)} for this key`)
  }
  return { user, password: password ?? generatePassword() }
}

/** An admin's prefix is not held against a machine, which could pick no other. */
function chosenPart({ prefix }: JoinKeyRow, name: string): string {
  const isOdd = prefix && chosenNameProblem(`${prefix}x`) !== undefined
  return isOdd ? `x${name.slice(prefix.length)}` : name
}

/** True for a new join, and false for the repeat of one. It throws any refusal. */
function isNewJoin(key: JoinKeyRow, user: UserRow | undefined, password: string): boolean {
  if (isRevoked(key, user)) throw keyRefusal('join_key', 'revoked')
  const wasLetIn = user?.active && user.joinedWith === key.id
  if (wasLetIn && isFastHash(user.passwordHash) && matchesFastHash(user.passwordHash, password)) {
    return false
  }

  const spent = refusalIfSpent(key)
  if (spent !== undefined) throw spent
  if (user === undefined || (key.userName && user.active)) return true
  throw new FleetAuthError(
    'user_exists',
    key.userName
      ? 'That user is banned. An admin must lift the ban first.'
      : 'A user of that name exists. Choose another name, or ask an admin for a key for this one.'
  )
}

/** The trust that a name would belong to, as a list of one or none. */
function trustsFor(name: string): string[] {
  return name.includes('/') ? name.split('/', 1) : []
}

function refuseIfReserved(trust: TrustRow | undefined): void {
  if (trust === undefined) return
  throw invalidField(
    'user-name',
    `must not begin with "${trust.name}/", which a trust's users have`
  )
}

function letIn(unit: UnitOfWork, id: string, { user: name, password }: UserCredentials): void {
  const [key, user] = [unit.joinKeys.get(id), unit.users.get(name)]
  if (key === undefined) throw keyRefusal('join_key', 'invalid')
  if (!isNewJoin(key, user, password)) return
  if (user === undefined) {
    for (const each of trustsFor(name)) refuseIfReserved(unit.trusts.get(each))
  }
  const hash = fastHash(password)
  const row = user === undefined ? newUserRow(name, hash, null) : withPassword(user, hash, 0)
  const access = { groupName: key.groupName ?? row.groupName, scopes: key.scopes ?? row.scopes }
  unit.users.set(name, { ...row, ...access, joinedWith: id })
  unit.joinKeys.set(id, { ...key, used: key.used + 1 })
  unit.record('user.join', name, id)
  if (user !== undefined) recordActions(unit, actionsOf(user, access), user)
}

export default definePlugin('joining', async (app) => {
  const { fleetWrites: writes, log } = app
  const { lookup, lastSeen } = app.fleetDatabase
  // In batches, so that a flood of made-up keys is few queries.
  const findKey = batched((ids) => lookup.run((em) => loadJoinKeys(em, ids)))
  const findUser = batched((names) => lookup.run((em) => loadUsers(em, names)))
  const findTrust = batched((names) => lookup.run((em) => loadTrusts(em, names)))
  const markSeen = batched(async (names) => {
    await lastSeen.run((em) => storeSeenNow(em, names))
    return new Map()
  })

  async function join(
    key: JoinKeyRow,
    credentials: UserCredentials,
    address: string
  ): Promise<void> {
    // First without the write lock, which a refusal or a repeat must never take.
    const isNew = isNewJoin(key, await findUser(credentials.user), credentials.password)
    if (!isNew) return writes.waitForReplicas()
    const isRejoin = Boolean(key.userName)
    // Stored first, so that a sweep of silent users never finds one that has just rejoined.
    if (isRejoin) await markSeen(credentials.user)
    else checkText('user-name', chosenPart(key, credentials.user), chosenNameProblem)
    const trusts = isRejoin ? [] : trustsFor(credentials.user)
    for (const name of trusts) refuseIfReserved(await findTrust(name))
    const apply = isRejoin ? writes.commitAndWait : writes.commit
    await apply(
      { actor: credentials.user, address },
      {
        joinKeys: [key.id],
        users: [credentials.user],
        trusts,
        decide: (unit) => letIn(unit, key.id, credentials)
      }
    )
  }

  function logged(error: unknown, address: string, key?: string): unknown {
    if (error instanceof FleetAuthError && error.statusCode < 500) {
      log.warn({ key, address, reason: error.code }, 'join refused')
    }
    return error
  }

  app.decorate('fleetJoining', {
    async admit(text = '', address) {
      const id = idOfJoinKey(text)
      const key = id === undefined ? undefined : await findKey(id)
      if (key === undefined || !matchesFastHash(key.secretHash, text)) {
        throw logged(keyRefusal('join_key', 'invalid'), address)
      }
      if (key.revoked) throw logged(keyRefusal('join_key', 'revoked'), address, id)
      return {
        refusal: refusalIfSpent(key),
        async join(fields) {
          try {
            const credentials = credentialsFor(key, fields)
            await join(key, credentials, address)
            return credentials
          } catch (error) {
            throw logged(error, address, id)
          }
        }
      }
    }
  })
})
