import { randomBytes } from 'node:crypto'
import { UserEntity, type UserRow } from '../../entities/user.js'
import { isoTime } from '../../core/clock.js'
import type { EntityManager } from '../orm.js'
import { FleetAuthError } from '../../core/errors.js'
import { checkNormalText, nameProblem, surrogateProblem } from '../../core/fields.js'

export const NO_PREVIOUS_PASSWORD = {
  previousHash: null,
  previousGeneration: null,
  previousUntil: null
}

export function newGeneration(): string {
  return randomBytes(12).toString('base64url')
}

export function newUserRow(name: string, passwordHash: string, agentId: string | null): UserRow {
  return {
    name,
    passwordHash,
    generation: newGeneration(),
    active: true,
    agentId,
    createdAt: isoTime().replace('Z', '000'),
    ...NO_PREVIOUS_PASSWORD
  }
}

/** The fields that end every token of a user, also those got with an old password that is still in its grace. */
export function withTokensEnded(row: UserRow): Partial<UserRow> {
  return {
    generation: newGeneration(),
    previousGeneration: row.previousGeneration ? newGeneration() : null
  }
}

/** The name of a user to look for. One that no user can have is not found, and never reaches a query. */
export function soughtName(value: unknown): string {
  const name = checkNormalText('user', value, surrogateProblem)
  if (nameProblem(name) !== undefined) throw noSuchUser()
  return name
}

export async function findUser(em: EntityManager, name: string): Promise<UserRow | undefined> {
  const [row] = await em.qb(UserEntity).where({ name }).execute<UserRow[]>()
  return row
}

export async function requireUser(em: EntityManager, name: string): Promise<UserRow> {
  const row = await findUser(em, name)
  if (row === undefined) throw noSuchUser()
  return row
}

function noSuchUser(): FleetAuthError {
  return new FleetAuthError(
    'user_not_found',
    'There is no user of that name. Names are case-sensitive.'
  )
}
