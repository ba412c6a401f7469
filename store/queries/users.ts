import { randomBytes } from 'node:crypto'
import type { Standing } from '../../core/accounts.js'
import { isoTime } from '../../core/clock.js'
import { FleetAuthError } from '../../core/errors.js'
import { checkNormalText, nameProblem, surrogateProblem } from '../../core/fields.js'
import { isFastHash } from '../../core/hashes.js'
import { UserEntity, type UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'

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
    ...NO_PREVIOUS_PASSWORD,
    groupName: null,
    scopes: null,
    joinedWith: null,
    arrivedAt: isoTime()
  }
}

/**
 * The fields that end every token of a user, also those got with an old password that is still in
 * its grace.
 */
export function withTokensEnded(row: UserRow): Partial<UserRow> {
  return {
    generation: newGeneration(),
    previousGeneration: row.previousGeneration ? newGeneration() : null
  }
}

/**
 * The name of a user to look for. One that no user can have is not found, and never reaches a
 * query.
 */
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

export async function insertUser(em: EntityManager, row: UserRow): Promise<void> {
  await em.insert(UserEntity, row)
}

/** True where a user matched. */
export async function updateUser(
  em: EntityManager,
  where: Pick<UserRow, 'name'> & Partial<UserRow>,
  amendment: Partial<UserRow>
): Promise<boolean> {
  return (await em.nativeUpdate(UserEntity, where, amendment)) > 0
}

export async function deleteUser(em: EntityManager, name: string): Promise<void> {
  await em.nativeDelete(UserEntity, { name })
}

export async function loadStandings(
  em: EntityManager,
  names: string[]
): Promise<Map<string, Standing>> {
  const rows = await em
    .qb(UserEntity)
    .where({ name: { $in: names } })
    .execute<UserRow[]>()
  return new Map(rows.map((row) => [row.name, standingOf(row)]))
}

export function standingOf(row: UserRow): Standing {
  const secrets = [secretOf(row.passwordHash, row.generation)]
  if (row.previousHash && row.previousGeneration && row.previousUntil) {
    const previous = secretOf(row.previousHash, row.previousGeneration)
    secrets.push({ ...previous, until: Date.parse(row.previousUntil) })
  }
  return { name: row.name, active: row.active, agentId: row.agentId ?? undefined, secrets }
}

function secretOf(hash: string, generation: string): Standing['secrets'][number] {
  return { hash, unguessable: isFastHash(hash), generation }
}

function noSuchUser(): FleetAuthError {
  return new FleetAuthError(
    'user_not_found',
    'There is no user of that name. Names are case-sensitive.'
  )
}
