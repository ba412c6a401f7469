// A machine's change of its own password. Admins set passwords in users.ts.
import { checkText } from '../core/api/fields.js'
import { FleetAuthError } from '../core/errors.js'
import {
  fastHash,
  isFastHash,
  matchesFastHash,
  ownPasswordProblem
} from '../core/passwords/hashes.js'
import type { UserRow } from '../entities/user.js'
import { batched } from '../core/memory/batcher.js'
import { loadUsers } from '../store/queries/users.js'
import { setPassword } from '../store/writes/user-edits.js'
import { definePlugin } from './define-plugin.js'
import type { Login } from './login.js'

export interface Rotation {
  /** Resolves once the password would survive a failover, and every replica takes it. */
  rotate: (login: Login, password: unknown) => Promise<void>
}

const PASSWORD_GRACE_SECONDS = 3600

const REFUSALS = {
  outdated: 'The name and password are not those of an active user.',
  notJoined: 'Only a user that joined with a key may change its own password. Ask an admin.',
  oldPassword: 'This password has been replaced, and may not set another. Use the current one.',
  inPasswordGrace: 'The password before this one still works. Wait as long as Retry-After says.'
}

function secondsOfPasswordGrace({ previousUntil }: UserRow): number {
  if (!previousUntil) return 0
  return Math.max(0, Math.ceil((Date.parse(previousUntil) - Date.now()) / 1000))
}

export default definePlugin('rotation', async (app) => {
  const { fleetWrites: writes, fleetPasswords: passwords } = app
  const { lookup } = app.fleetDatabase
  const findUser = batched((names) => lookup.run((em) => loadUsers(em, names)))

  /** The login itself may have replaced an imported hash with a better one. */
  function isHashOf({ secret, credentials }: Login, hash: string | null): boolean {
    if (!hash) return false
    return hash === secret.hash || passwords.matchQuickly(hash, credentials.password) === true
  }

  /** True for a change, and false for the repeat of one. It throws any refusal. */
  function isChange(row: UserRow | undefined, login: Login, password: string): boolean {
    if (!row?.active) throw new FleetAuthError('invalid_credentials', REFUSALS.outdated)
    const graceLeft = secondsOfPasswordGrace(row)
    const isCurrent = isHashOf(login, row.passwordHash)
    const isOld = graceLeft > 0 && isHashOf(login, row.previousHash)
    if (!isCurrent && !isOld) throw new FleetAuthError('invalid_credentials', REFUSALS.outdated)
    if (!row.joinedWith) throw new FleetAuthError('forbidden', REFUSALS.notJoined)

    // A password that an admin chose may be guessable, so the old one gets no tries at it here.
    const isSet = isFastHash(row.passwordHash)
      ? matchesFastHash(row.passwordHash, password)
      : isCurrent && password === login.credentials.password
    if (isSet) return false
    if (!isCurrent) throw new FleetAuthError('forbidden', REFUSALS.oldPassword)
    if (graceLeft > 0) {
      throw new FleetAuthError('too_many_attempts', REFUSALS.inPasswordGrace, graceLeft)
    }
    return true
  }

  async function rotate(login: Login, given: unknown): Promise<void> {
    const password = checkText('password', given, ownPasswordProblem)
    const { name } = login.account
    // First without the write lock, which a refusal or a repeat must never take.
    if (!isChange(await findUser(name), login, password)) return writes.waitForReplicas()
    await writes.commitAndWait(
      { actor: name, address: login.address },
      {
        users: [name],
        decide(unit) {
          if (!isChange(unit.users.get(name), login, password)) return
          setPassword(unit, name, fastHash(password), PASSWORD_GRACE_SECONDS)
        }
      }
    )
  }

  app.decorate('fleetRotation', { rotate })
})
