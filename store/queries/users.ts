import { randomBytes } from 'node:crypto'
import { isoTime } from '../../core/clock.js'
import type { CachedCredentials } from '../../core/passwords/credentials.js'
import { isFastHash } from '../../core/passwords/hashes.js'
import { trustNameIn } from '../../core/users/trust-names.js'
import { type BanColumns, UserEntity, type UserRow } from '../../entities/user.js'
import type { EntityManager } from '../orm.js'
import { loadRows } from '../rows.js'

export const NO_PREVIOUS_PASSWORD = {
  previousHash: null,
  previousTokenVersion: null,
  previousUntil: null
}

export const NO_BAN: BanColumns = {
  banAt: null,
  banBy: null,
  banReason: null,
  banBatch: null,
  banTokenVersion: null
}

export function newTokenVersion(): string {
  return randomBytes(12).toString('base64url')
}

export function newUserRow(name: string, passwordHash: string, agentId: string | null): UserRow {
  const now = isoTime()
  return {
    name,
    passwordHash,
    tokenVersion: newTokenVersion(),
    active: true,
    agentId,
    createdAt: now.replace('Z', '000'),
    ...NO_PREVIOUS_PASSWORD,
    groupName: null,
    scopes: null,
    joinedWith: null,
    trustVersion: null,
    arrivedAt: now,
    ...NO_BAN
  }
}

export function loadUsers(em: EntityManager, names: string[]): Promise<Map<string, UserRow>> {
  return loadRows(em, UserEntity, names)
}

export async function loadCredentials(
  em: EntityManager,
  names: string[]
): Promise<Map<string, CachedCredentials>> {
  const rows = await loadUsers(em, names)
  return new Map([...rows].map(([name, row]) => [name, credentialsOf(row)]))
}

export function credentialsOf(row: UserRow): CachedCredentials {
  const secrets = [secretOf(row.passwordHash, row.tokenVersion)]
  if (row.previousHash && row.previousTokenVersion && row.previousUntil) {
    const previous = secretOf(row.previousHash, row.previousTokenVersion)
    secrets.push({ ...previous, until: Date.parse(row.previousUntil) })
  }
  return {
    name: row.name,
    active: row.active,
    agentId: row.agentId ?? undefined,
    group: row.groupName ?? undefined,
    scope: row.scopes ?? undefined,
    arrivedAt: row.arrivedAt,
    secrets,
    ...(trustNameIn(row.joinedWith) && {
      trust: { id: row.joinedWith as string, version: row.trustVersion }
    })
  }
}

function secretOf(hash: string, tokenVersion: string): CachedCredentials['secrets'][number] {
  return { hash, unguessable: isFastHash(hash), tokenVersion }
}
