import { UserEntity, type UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'

export type ListedUser = Pick<UserRow, 'name' | 'active' | 'createdAt' | 'agentId'>

export interface UserFilter {
  active: boolean | undefined
  prefix: string
}

/** Sorts after the rest of any name. A range uses the index and, unlike LIKE, minds letter case. */
const AFTER_ALL_NAMES = '\u{10ffff}'.repeat(50)

export function listUsers(
  em: EntityManager,
  { active, prefix }: UserFilter,
  after: string,
  limit: number
): Promise<ListedUser[]> {
  // One lower bound only, or SQLite may scan from the lesser one on every page.
  const startsAtPrefix = Buffer.compare(Buffer.from(after), Buffer.from(prefix)) < 0
  const from = startsAtPrefix ? { $gte: prefix } : { $gt: after }
  const to = prefix === '' ? {} : { $lte: prefix + AFTER_ALL_NAMES }
  return em
    .qb(UserEntity)
    .select(['name', 'active', 'createdAt', 'agentId'])
    .where({ name: { ...from, ...to }, ...(active !== undefined && { active }) })
    .orderBy({ name: 'asc' })
    .limit(limit)
    .execute<ListedUser[]>()
}
