import { randomBytes } from 'node:crypto'
import { FleetAuthError } from './errors.js'
import { checkNormalText, nameProblem, surrogateProblem } from './fields.js'

export function generateName(prefix = 'u'): string {
  return prefix + randomBytes(8).toString('hex')
}

export function checkName(value: unknown): string {
  return checkNormalText('The user name', value, nameProblem)
}

/** The name of a user to look for. One that no user can have never reaches a query. */
export function soughtName(value: unknown): string {
  const name = checkNormalText('user', value, surrogateProblem)
  if (nameProblem(name) !== undefined) throw noSuchUser()
  return name
}

export function noSuchUser(): FleetAuthError {
  const message = 'There is no user of that name. Names are case-sensitive.'
  return new FleetAuthError('user_not_found', message)
}
