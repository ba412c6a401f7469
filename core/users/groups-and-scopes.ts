import {
  checkNormalText,
  checkText,
  invalidField,
  isAbsent,
  plainTextProblem,
  type Rule
} from '../api/fields.js'
import { FleetAuthError } from '../errors.js'
import { hasUnseen } from '../text/look-alikes.js'

/** A group and scopes as they are stored. Undefined is "not given", and null is "none". */
export interface Access {
  groupName?: string | null
  scopes?: string | null
}

const MAX_GROUP_LENGTH = 100
const MAX_SCOPES_LENGTH = 1000
/** RFC 6749 section 3.3. */
const SCOPE_TOKEN = /^[\x21\x23-\x5b\x5d-\x7e]+$/

export const groupProblem: Rule = (group) => {
  const characters = [...group].length
  if (characters < 1 || characters > MAX_GROUP_LENGTH) return 'must have 1 to 100 characters'
  return plainTextProblem(group)
}

export const scopeProblem: Rule = (scope) => {
  if (SCOPE_TOKEN.test(scope)) return undefined
  return 'must be printable ASCII, with no space, double quote or backslash'
}

/** A set of scopes as it is stored and put in a token: sorted, and separated by spaces. */
export function joinScopes(scopes: string[]): string {
  return [...new Set(scopes)].sort().join(' ')
}

export function splitScopes(scopes: string | null | undefined): string[] {
  return scopes ? scopes.split(' ') : []
}

function checkScopes(value: unknown, field = 'scopes'): string | null {
  if (!Array.isArray(value)) throw invalidField(field, 'must be an array of strings')
  const joined = joinScopes(Array.from(value, (scope) => checkText('A scope', scope, scopeProblem)))
  if (joined.length > MAX_SCOPES_LENGTH) {
    throw invalidField(field, 'must have 1,000 characters at most, with a space between each two')
  }
  return joined || null
}

/** Has only the fields that are given. `""` and `[]` clear them. */
export function checkAccess({ group, scopes }: { group?: unknown; scopes?: unknown }): Access {
  const access: Access = {}
  if (group === '') access.groupName = null
  else if (!isAbsent(group)) access.groupName = checkNormalText('group', group, groupProblem)
  if (!isAbsent(scopes)) access.scopes = checkScopes(scopes)
  return access
}

/** Gives what adding and removing these makes of a user's scopes. */
export function checkScopeEdit(
  add: unknown,
  remove: unknown
): (held: Access['scopes']) => string | null {
  const added = splitScopes(checkScopes(add ?? [], 'add_scopes'))
  const removed = splitScopes(checkScopes(remove ?? [], 'remove_scopes'))
  if (added.some((scope) => removed.includes(scope))) {
    throw invalidField('add_scopes', 'must not have a scope that is also removed')
  }
  return (held) => {
    const kept = splitScopes(held).filter((scope) => !removed.includes(scope))
    const joined = joinScopes([...kept, ...added])
    if (joined.length <= MAX_SCOPES_LENGTH) return joined || null
    throw invalidField('add_scopes', 'would give a user more than 1,000 characters of scopes')
  }
}

/** A group that only looks like another would escape its bans. A user may keep the one it has. */
export function checkNewGroup({ groupName }: Access, current?: string | null): void {
  if (!groupName || groupName === current || !hasUnseen(groupName)) return
  throw invalidField(
    'group',
    'must not begin or end with a space, or contain an invisible character, ' +
      'or any space but a single plain one'
  )
}

/** The first of `wanted` that is not among the scopes `held`. */
export function missingScope(
  held: string | undefined,
  wanted: readonly string[]
): string | undefined {
  const scopes = splitScopes(held)
  return wanted.find((scope) => !scopes.includes(scope))
}

export class ScopeError extends FleetAuthError {
  /** All that were needed, for the challenge. Undefined where they are not scopes at all. */
  readonly needed: string | undefined

  constructor(missing: string, needed: readonly string[]) {
    const problem = scopeProblem(missing)
    super(
      'insufficient_scope',
      problem === undefined
        ? `The token lacks the scope ${missing}.`
        : `No token has the scope that is asked for: a scope ${problem}.`
    )
    this.needed = problem === undefined ? needed.join(' ') : undefined
  }
}
