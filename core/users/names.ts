import { randomBytes } from 'node:crypto'
import { checkNormalText, nameProblem, type Rule, surrogateProblem } from '../api/fields.js'
import { FleetAuthError } from '../errors.js'
import { withoutKeys } from '../joining/key-format.js'
import { hasUnseen, visibleJson } from '../text/look-alikes.js'

export function generateName(prefix = 'u'): string {
  return prefix + randomBytes(8).toString('hex')
}

export function checkName(value: unknown): string {
  return checkNormalText('The user name', value, nameProblem)
}

/** For a name that a machine picks for itself. Names that are stored need not pass. */
export const chosenNameProblem: Rule = (name) => {
  if (withoutKeys(name) !== name) return 'must not contain a join key or an API key'
  if (name.startsWith('-')) return 'must not begin with a dash, which commands take for a flag'
  if (!hasUnseen(name)) return undefined
  return 'must not contain an invisible character, or any space but a single plain one'
}

/** The name of a user to look for. One that no user can have never reaches a query. */
export function soughtName(value: unknown): string {
  const name = checkNormalText('user', value, surrogateProblem)
  if (nameProblem(name) !== undefined) throw noSuchUser()
  return name
}

/** For a message. A machine may have sent its join key as its name. */
export function quotedName(name: string): string {
  return visibleJson(withoutKeys(name))
}

export function noSuchUser(): FleetAuthError {
  const message = 'There is no user of that name. Names are case-sensitive.'
  return new FleetAuthError('user_not_found', message)
}
