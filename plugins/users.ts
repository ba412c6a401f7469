import { randomBytes } from 'node:crypto'
import fp from 'fastify-plugin'
import { isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import {
  agentIdProblem,
  checkBoolean,
  checkInteger,
  checkNormalText,
  checkText,
  isAbsent,
  isRecord,
  nameProblem,
  passwordProblem,
  TEN_YEARS_IN_SECONDS
} from '../core/fields.js'
import { fastHash, generatePassword } from '../core/hashes.js'
import type { Passwords } from '../core/passwords.js'
import type { UserCredentials } from '../core/types.js'
import type { UserRow } from '../entities/user.js'
import type { Actor, Recorder } from '../store/changes.js'
import {
  deleteUser,
  insertUser,
  updateUser,
  findUser,
  newGeneration,
  newUserRow,
  NO_PREVIOUS_PASSWORD,
  requireUser,
  soughtName,
  withTokensEnded
} from '../store/queries/users.js'
import type { Changes } from './changes.js'

const PASSWORD_FIELD = /^(new[-_]?)?password([-_]?hash)?$/i

declare module 'fastify' {
  interface FastifyInstance {
    fleetUsers: Users
  }
}

interface NewUser {
  user?: unknown
  password?: unknown
  agentId?: unknown
  active?: unknown
}

/** An update cannot set a password, and must not seem to. But nothing may hold up a ban. */
export function hasMisplacedPassword(fields: unknown): boolean {
  if (!isRecord(fields) || fields.active === false) return false
  return Object.entries(fields).some(([key, value]) => PASSWORD_FIELD.test(key) && !isAbsent(value))
}

/**
 * Changes to users. Values arrive unchecked, so that the routes and the host's methods get the same
 * checks.
 */
export class Users {
  constructor(
    private readonly changes: Changes,
    private readonly passwords: Passwords
  ) {}

  async create(fields: NewUser, by: Actor): Promise<UserCredentials> {
    const active = checkBoolean('active', fields.active ?? true)
    const name = isAbsent(fields.user)
      ? 'u' + randomBytes(8).toString('hex')
      : checkNormalText('The user name', fields.user, nameProblem)
    const agentId = isAbsent(fields.agentId)
      ? null
      : checkText('The agent id', fields.agentId, agentIdProblem)
    const { password, hash } = await this.#newPassword(fields.password, by)
    await this.changes.add(by, async (em, record) => {
      if ((await findUser(em, name)) !== undefined) {
        throw new FleetAuthError(
          'user_exists',
          'A user of that name exists. Choose another name, or delete that user first.'
        )
      }
      await insertUser(em, { ...newUserRow(name, hash, agentId), active })
      record('user.create', name)
      if (!active) record('user.ban', name)
    })
    return { user: name, password }
  }

  async update(
    user: unknown,
    fields: { active?: unknown; agentId?: unknown },
    by: Actor
  ): Promise<void> {
    const active = isAbsent(fields.active) ? undefined : checkBoolean('active', fields.active)
    const agentId = isAbsent(fields.agentId)
      ? undefined
      : checkText('The agent id', fields.agentId, agentIdProblem)
    if (active === undefined && agentId === undefined) {
      throw new FleetAuthError(
        'invalid_field',
        'Give "active" (true or false), an agent id, or both.'
      )
    }

    await this.#amend(soughtName(user), by, (row, record) => {
      const amendment: Partial<UserRow> = {}
      if (active !== undefined && active !== row.active) {
        // Lifting a ban ends tokens too, which costs nothing and covers a user imported as banned.
        Object.assign(amendment, { active }, withTokensEnded(row))
        record(active ? 'user.unban' : 'user.ban', row.name)
      }
      if (agentId !== undefined && agentId !== row.agentId) {
        Object.assign(amendment, { agentId }, withTokensEnded(row))
        record('user.agent_id', row.name)
      }
      return amendment
    })
  }

  async setPassword(
    user: unknown,
    fields: { password?: unknown; grace?: unknown },
    by: Actor
  ): Promise<UserCredentials> {
    const grace = checkInteger('grace (in seconds)', fields.grace ?? 0, 0, TEN_YEARS_IN_SECONDS)
    const { password, hash } = await this.#newPassword(fields.password, by)
    const name = soughtName(user)
    await this.#amend(name, by, (row, record) => {
      record('user.password', name)
      const previous = {
        previousHash: row.passwordHash,
        previousGeneration: row.generation,
        previousUntil: isoTime(Date.now() + grace * 1000)
      }
      return {
        passwordHash: hash,
        generation: newGeneration(),
        ...(grace > 0 ? previous : NO_PREVIOUS_PASSWORD)
      }
    })
    return { user: name, password }
  }

  async endTokens(user: unknown, by: Actor): Promise<void> {
    await this.#amend(soughtName(user), by, (row, record) => {
      record('user.end_tokens', row.name)
      return withTokensEnded(row)
    })
  }

  async delete(user: unknown, by: Actor): Promise<void> {
    const name = soughtName(user)
    await this.changes.revoke(by, async (em, record) => {
      await requireUser(em, name)
      await deleteUser(em, name)
      record('user.delete', name)
    })
  }

  /**
   * Stores a better hash of the same password, unless an admin has reset the password meanwhile.
   */
  async replaceHash(name: string, oldHash: string, newHash: string, by: Actor): Promise<void> {
    await this.changes.add(by, async (em, record) => {
      const unchanged = { name, passwordHash: oldHash }
      if (await updateUser(em, unchanged, { passwordHash: newHash })) record('user.rehash', name)
    })
  }

  #amend(
    name: string,
    by: Actor,
    amend: (row: UserRow, record: Recorder) => Partial<UserRow>
  ): Promise<void> {
    return this.changes.revoke(by, async (em, record) => {
      const amendment = amend(await requireUser(em, name), record)
      if (Object.keys(amendment).length > 0) await updateUser(em, { name }, amendment)
    })
  }

  /** Hashes before any transaction opens, so that no lock waits for a hash. */
  async #newPassword(chosen: unknown, by: Actor): Promise<{ password: string; hash: string }> {
    if (isAbsent(chosen)) {
      const password = generatePassword()
      return { password, hash: fastHash(password) }
    }
    const normal = checkNormalText('The password', chosen, passwordProblem)
    // A script may create many users at once. Its line still gives way to others when the queue is
    // full.
    return {
      password: chosen as string,
      hash: await this.passwords.hash(normal, `admin ${by.actor}`, 1)
    }
  }
}

export default fp(
  async (app) => {
    app.decorate('fleetUsers', new Users(app.fleetChanges, app.fleetPasswords))
  },
  { name: 'fleet-auth-users', dependencies: ['fleet-auth-changes', 'fleet-auth-passwords'] }
)
