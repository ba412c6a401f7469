import { isRecord, nameProblem, passwordProblem } from '../api/fields.js'
import { OptionError } from '../errors.js'
import type { Account } from '../passwords/credentials.js'
import {
  fastHash,
  hashProblem,
  isFastHash,
  looksGenerated,
  looksLikeHash
} from '../passwords/hashes.js'
import type { Kind } from './kinds.js'

export interface Admin extends Account {
  /** The same on every replica, until the password is changed. It is never stored. */
  fingerprint: string
}

export type Admins = Map<string, Admin>

export function accounts(): Kind<Record<string, string>, Admins> {
  return {
    check(option, value) {
      if (isRecord(value)) return readAdmins(Object.entries(value), option)
      throw new OptionError(option, 'must be an object of names and passwords')
    }
  }
}

/**
 * Checks the configured admins. An error names one by its number, since a misplaced password can
 * pass for a name.
 */
export function readAdmins(
  entries: Array<[name: string, password: unknown]>,
  option: string
): Admins {
  const admins: Admins = new Map()
  for (const [index, [given, password]] of entries.entries()) {
    addAdmin(
      admins,
      given,
      password,
      (problem) => new OptionError(option, `has a bad entry (number ${index + 1}): ${problem}`)
    )
  }
  return admins
}

/** `fault` makes the error, since only the caller knows where the entry came from. */
export function addAdmin(
  admins: Admins,
  given: string,
  password: unknown,
  fault: (problem: string) => Error
): void {
  const name = given.normalize()
  const badName = admins.has(name) ? 'is used twice' : nameProblem(name)
  if (badName !== undefined) throw fault(`the name ${badName}`)
  if (typeof password !== 'string') throw fault('the password must be a string')

  const isHash = looksLikeHash(password)
  const badPassword = isHash ? hashProblem(password) : passwordProblem(password.normalize())
  if (badPassword !== undefined) throw fault(`the password ${badPassword}`)
  // A clear password is already readable in the configuration, so a slow hash would protect
  // nothing.
  const hash = isHash ? password : fastHash(password.normalize())
  admins.set(name, {
    name,
    active: true,
    fingerprint: isHash ? password : fastHash(password.normalize(), name),
    secrets: [{ hash, unguessable: isHash ? isFastHash(hash) : looksGenerated(password) }]
  })
}

export function refuseBothRoles(admins: Admins, viewers: Admins): void {
  const index = [...viewers.keys()].findIndex((name) => admins.has(name))
  if (index === -1) return
  throw new OptionError('viewers', `has an admin's name (number ${index + 1}): no name may be both`)
}
