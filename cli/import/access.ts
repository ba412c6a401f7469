// Reads a row's group, scopes and join keys.
import type { Rule } from '../../core/api/fields.js'
import { FleetAuthError } from '../../core/errors.js'
import { isKeyId } from '../../core/joining/key-format.js'
import { type Access, checkAccess } from '../../core/users/groups-and-scopes.js'
import { type Cells, checkedText, RowProblem } from './columns.js'

const FULL_STOP = /\.$/

const keyIdProblem: Rule = (id) =>
  isKeyId(id) ? undefined : "must be a join key's id, of 16 hex digits"

/** The cells are there only where the row is trusted with them. The rules are the API's. */
export function readAccess(cells: Cells): Access & { joinedWith?: string; earlierKeys?: string[] } {
  const access = checkedAccess(cells)
  if (cells.joinedWith === undefined) {
    if (cells.earlierKeys === undefined) return access
    throw new RowProblem('earlier_keys needs joined_with beside it')
  }
  const joinedWith = checkedText('joined_with', cells.joinedWith, keyIdProblem)
  if (cells.earlierKeys === undefined) return { ...access, joinedWith }
  return { ...access, joinedWith, earlierKeys: checkedKeys(cells.earlierKeys) }
}

function checkedKeys(ids: unknown): string[] {
  if (!Array.isArray(ids)) throw new RowProblem("earlier_keys must be an array of join keys' ids")
  return ids.map((id) => checkedText('each of earlier_keys', id, keyIdProblem))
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
