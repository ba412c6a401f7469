import {
  agentIdProblem,
  checkBoolean,
  checkInteger,
  checkNormalText,
  checkText,
  isAbsent,
  optional,
  passwordProblem,
  TEN_YEARS_IN_SECONDS
} from '../core/api/fields.js'
import { FleetAuthError } from '../core/errors.js'
import { credentialsFrom } from '../core/passwords/credentials.js'
import type { Passwords } from '../core/passwords/hasher.js'
import { fastHash, generatePassword, readsAllOf } from '../core/passwords/hashes.js'
import type { UserCredentials } from '../core/types.js'
import { checkAccess, checkNewGroup } from '../core/users/groups-and-scopes.js'
import { checkName, generateName, soughtName } from '../core/users/names.js'
import type { UserRow } from '../entities/user.js'
import type { Connection } from '../store/connection.js'
import { loadUsers, newUserRow } from '../store/queries/users.js'
import { withReason } from '../store/writes/bans.js'
import type { Actor, UnitOfWork } from '../store/writes/unit-of-work.js'
import {
  addUser,
  type Patch,
  patchUser,
  deleteUser,
  endTokens,
  refuseIfOfTrust,
  requireUser,
  setPassword,
  takesScopeAway
} from '../store/writes/user-edits.js'
import { definePlugin } from './define-plugin.js'
import type { Writes } from './writes.js'

type Unchecked = Partial<
  Record<'user' | 'password' | 'agentId' | 'active' | 'group' | 'scopes' | 'keepTokens', unknown>
>

export interface PutResult {
  user: string
  created: boolean
  changed: boolean
  /** Only where one was generated. */
  password?: string
}

const PUT_ATTEMPTS = 5
/** A script may set many passwords at once. It still gives way when the hash queue is full. */
const WHOLE_QUEUE = 1

function checkPatch(fields: Unchecked): Patch {
  return {
    active: optional(fields.active, (value) => checkBoolean('active', value)),
    agentId: optional(fields.agentId, (value) => checkText('The agent id', value, agentIdProblem)),
    ...checkAccess(fields)
  }
}

function rowOf(
  name: string,
  hash: string,
  { active = true, agentId = null, ...access }: Patch
): UserRow {
  return { ...newUserRow(name, hash, agentId), active, ...access }
}

/** Changes to one user. Values arrive unchecked, so that routes and methods get the same checks. */
export class Users {
  constructor(
    private readonly writes: Writes,
    private readonly passwords: Passwords,
    private readonly reads: Connection
  ) {}

  async create(fields: Unchecked, by: Actor): Promise<UserCredentials> {
    const name = optional(fields.user, checkName) ?? generateName()
    const patch = checkPatch(fields)
    checkNewGroup(patch)
    const { password, hash } = await this.#newPassword(fields.password, by)
    await this.writes.commit(by, {
      users: [name],
      decide(unit) {
        if (unit.users.get(name) === undefined) {
          return addUser(unit, rowOf(name, hash, patch))
        }
        const fix = 'Choose another name, or delete that user first.'
        throw new FleetAuthError('user_exists', `A user of that name exists. ${fix}`)
      }
    })
    return { user: name, password }
  }

  async update(user: unknown, fields: Unchecked, by: Actor): Promise<void> {
    const patch = checkPatch(fields)
    if (Object.values(patch).every((value) => value === undefined)) {
      const message = 'Give "active" (true or false), an agent id, a group or scopes.'
      throw new FleetAuthError('invalid_field', message)
    }
    const keepsTokens =
      patch.active !== false && checkBoolean('keep_tokens', fields.keepTokens ?? false)
    await this.#change(user, by, (unit, name) => {
      checkNewGroup(patch, unit.users.get(name)?.groupName)
      const row = requireUser(unit, name)
      const lifts = patch.active === true && !row.active
      if (keepsTokens && !lifts && takesScopeAway(row, patch)) throw tokensWouldKeepScope()
      return patchUser(unit, name, patch, { keepsTokens })
    })
  }

  ban(user: unknown, reason: unknown, by: Actor): Promise<void> {
    return this.update(user, { active: false }, withReason(by, reason))
  }

  /** Creates the user, or makes it match. A repeat changes nothing. */
  async put(user: unknown, fields: Unchecked, by: Actor): Promise<PutResult> {
    const name = checkName(user)
    const given = checkPatch(fields)
    const patch = { groupName: null, scopes: null, ...given, agentId: given.agentId ?? null }
    const isChosen = !isAbsent(fields.password)

    for (let attempt = 0; attempt < PUT_ATTEMPTS; attempt++) {
      const compared = isChosen ? await this.#hashOf(name) : undefined
      const isSame = compared !== undefined && (await this.#matches(compared, fields.password, by))
      const { password, hash } = isSame
        ? { password: '', hash: compared }
        : await this.#newPassword(fields.password, by)

      const result = await this.#change(name, by, (unit): PutResult | undefined => {
        const row = unit.users.get(name)
        checkNewGroup(patch, row?.groupName)
        // The slow comparison ran outside the lock, so the hash may be another by now.
        if (isChosen && row?.passwordHash !== compared) return undefined
        if (row === undefined) {
          addUser(unit, rowOf(name, hash, patch))
          return { user: name, created: true, changed: true, ...(!isChosen && { password }) }
        }
        refuseIfOfTrust(row)
        const isPatched = patchUser(unit, name, patch)
        if (isPatched && row.joinedWith && !isChosen) throw joinedFirst()
        const hasNewPassword = isChosen && !isSame && setPassword(unit, name, hash, 0)
        return { user: name, created: false, changed: isPatched || hasNewPassword }
      })
      if (result !== undefined) return result
    }
    throw new FleetAuthError('overloaded', "The user's password keeps changing. Try again shortly.")
  }

  async setPassword(
    user: unknown,
    fields: { password?: unknown; grace?: unknown },
    by: Actor
  ): Promise<UserCredentials> {
    const grace = checkInteger('grace (in seconds)', fields.grace ?? 0, 0, TEN_YEARS_IN_SECONDS)
    const { password, hash } = await this.#newPassword(fields.password, by)
    await this.#change(user, by, (unit, name) => setPassword(unit, name, hash, grace))
    return { user: soughtName(user), password }
  }

  async endTokens(user: unknown, by: Actor): Promise<void> {
    await this.#change(user, by, endTokens)
  }

  async delete(user: unknown, by: Actor): Promise<void> {
    await this.#change(user, by, deleteUser)
  }

  /** Stores a better hash of the same password, unless that has been reset meanwhile. */
  async replaceHash(name: string, oldHash: string, newHash: string, by: Actor): Promise<void> {
    await this.writes.commit(by, {
      users: [name],
      decide(unit) {
        const row = unit.users.get(name)
        if (row?.passwordHash !== oldHash) return
        unit.users.set(name, { ...row, passwordHash: newHash })
        unit.record('user.rehash', name)
      }
    })
  }

  #change<Result>(
    user: unknown,
    by: Actor,
    change: (unit: UnitOfWork, name: string) => Result
  ): Promise<Result> {
    const name = soughtName(user)
    return this.writes.commitAndWait(by, { users: [name], decide: (unit) => change(unit, name) })
  }

  async #hashOf(name: string): Promise<string | undefined> {
    const rows = await this.reads.run((em) => loadUsers(em, [name]))
    return rows.get(name)?.passwordHash
  }

  async #matches(hash: string, chosen: unknown, by: Actor): Promise<boolean> {
    checkNormalText('The password', chosen, passwordProblem)
    const attempt = credentialsFrom('', chosen as string)
    if (!readsAllOf(hash, attempt)) return false
    return (
      this.passwords.matchQuickly(hash, attempt.password) ??
      this.passwords.matchSlowly(hash, attempt, `admin ${by.actor}`, WHOLE_QUEUE)
    )
  }

  /** Hashes before any transaction opens, so that no lock waits for a hash. */
  async #newPassword(chosen: unknown, by: Actor): Promise<{ password: string; hash: string }> {
    if (isAbsent(chosen)) {
      const password = generatePassword()
      return { password, hash: fastHash(password) }
    }
    const normal = checkNormalText('The password', chosen, passwordProblem)
    const hash = await this.passwords.hash(normal, `admin ${by.actor}`, WHOLE_QUEUE)
    return { password: chosen as string, hash }
  }
}

function tokensWouldKeepScope(): FleetAuthError {
  const message =
    'The tokens cannot be kept, as they would still state a scope that this takes away. ' +
    'Leave keep_tokens out.'
  return new FleetAuthError('invalid_field', message)
}

function joinedFirst(): FleetAuthError {
  return new FleetAuthError(
    'user_exists',
    'A machine joined under that name, and may not be the one that you mean. ' +
      'Give a password to take the name over, or use PATCH.'
  )
}

export default definePlugin('users', async (app) => {
  app.decorate(
    'fleetUsers',
    new Users(app.fleetWrites, app.fleetPasswords, app.fleetDatabase.targets)
  )
})
