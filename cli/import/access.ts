import { type Access, checkAccess } from '../../core/access.js'
import { FleetAuthError } from '../../core/errors.js'
import type { Rule } from '../../core/fields.js'
import { isKeyId } from '../../core/join-keys.js'
import { type Cells, checkedText, RowProblem } from './columns.js'

const FULL_STOP = /\.$/

const keyIdProblem: Rule = (id) =>
  isKeyId(id) ? undefined : "must be a join key's id, of 16 hex digits"

/** The cells are there only where the row is trusted with them. The rules are the API's. */
export function readAccess(cells: Cells): Access & { joinedWith?: string } {
  const access = checkedAccess(cells)
  if (cells.joinedWith === undefined) return access
  return { ...access, joinedWith: checkedText('joined_with', cells.joinedWith, keyIdProblem) }
}

function checkedAccess({ group, scopes }: Cells): Access {
  const list = typeof scopes === 'string' ? scopes.split(' ').filter(Boolean) : scopes
  try {
    return checkAccess({ group, scopes: list })
  } catch (error) {
    if (!(error instanceof FleetAuthError)) throw error
    const { message } = error
    throw new RowProblem(message.charAt(0).toLowerCase() + message.slice(1).replace(FULL_STOP, ''))
  }
}
