import { randomBytes } from 'node:crypto'
import { isoTime } from '../../core/clock.js'
import type { LoginFacts } from '../../core/passwords/credentials.js'
import { isFastHash } from '../../core/passwords/hashes.js'
import { type BanColumns, UserEntity, type UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { loadRows } from '../rows.js'

export const NO_PREVIOUS_PASSWORD = {
  previousHash: null,
  previousGeneration: null,
  previousUntil: null
}

export const NO_BAN: BanColumns = {
  banAt: null,
  banBy: null,
  banReason: null,
  banBatch: null,
  banGeneration: null
}

export function newGeneration(): string {
  return randomBytes(12).toString('base64url')
}

export function newUserRow(name: string, passwordHash: string, agentId: string | null): UserRow {
  const now = isoTime()
  return {
    name,
    passwordHash,
    generation: newGeneration(),
    active: true,
    agentId,
    createdAt: now.replace('Z', '000'),
    ...NO_PREVIOUS_PASSWORD,
    groupName: null,
    scopes: null,
    joinedWith: null,
    arrivedAt: now,
    ...NO_BAN
  }
}

export function loadUsers(em: EntityManager, names: string[]): Promise<Map<string, UserRow>> {
  return loadRows(em, UserEntity, names)
}

export async function loadLoginFacts(
  em: EntityManager,
  names: string[]
): Promise<Map<string, LoginFacts>> {
  const rows = await loadUsers(em, names)
  return new Map([...rows].map(([name, row]) => [name, loginFactsOf(row)]))
}

function loginFactsOf(row: UserRow): LoginFacts {
  const secrets = [secretOf(row.passwordHash, row.generation)]
  if (row.previousHash && row.previousGeneration && row.previousUntil) {
    const previous = secretOf(row.previousHash, row.previousGeneration)
    secrets.push({ ...previous, until: Date.parse(row.previousUntil) })
  }
  return {
    name: row.name,
    active: row.active,
    agentId: row.agentId ?? undefined,
    group: row.groupName ?? undefined,
    scope: row.scopes ?? undefined,
    arrivedAt: row.arrivedAt,
    secrets
  }
}

function secretOf(hash: string, generation: string): LoginFacts['secrets'][number] {
  return { hash, unguessable: isFastHash(hash), generation }
}
