// What a change to many users does to each of them, and how its dry run foresees that.
import { invalidField, isAbsent } from '../../core/api/fields.js'
import { onlyFields } from '../../core/api/unknown-fields.js'
import { checkAccess, checkNewGroup, checkScopeEdit } from '../../core/users/groups-and-scopes.js'
import type { UnitOfWork } from './unit-of-work.js'
import { actionsOf, type Patch, type PatchOptions, patchUser, requireUser } from './user-edits.js'

export interface Edit {
  apply: (unit: UnitOfWork, name: string) => boolean
  wouldChange: (user: Patch) => boolean
  /** It throws for some users, so a dry run comes first, lest it stop halfway. */
  mayRefuse?: boolean
  /** The trusts that `apply` reads. */
  trusts?: string[]
}

export function patching(patch: Patch, options?: PatchOptions): Edit {
  return {
    apply: (unit, name) => patchUser(unit, name, patch, options),
    wouldChange: (user) => actionsOf(user, patch).length > 0
  }
}

export function updating(set: unknown, options: PatchOptions): Edit {
  const fields = onlyFields('set', set, ['group', 'scopes', 'addScopes', 'removeScopes'])
  const access = checkAccess(fields)
  checkNewGroup(access)
  if (isAbsent(fields.addScopes) && isAbsent(fields.removeScopes)) {
    if (Object.keys(access).length > 0) return patching(access, options)
    throw invalidField('set', 'must have group, scopes, add_scopes or remove_scopes')
  }
  if (access.scopes !== undefined) {
    throw invalidField('scopes', 'replaces all scopes, so none can be added or removed with it')
  }
  const edited = checkScopeEdit(fields.addScopes, fields.removeScopes)
  const patchFor = (user: Patch): Patch => ({ ...access, scopes: edited(user.scopes) })
  return {
    apply: (unit, name) => patchUser(unit, name, patchFor(requireUser(unit, name)), options),
    wouldChange: (user) => actionsOf(user, patchFor(user)).length > 0,
    mayRefuse: !isAbsent(fields.addScopes)
  }
}
