import { randomUUID } from 'node:crypto'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { UserCredentials } from '../index.js'
import { fastHash, generatePassword, slowHash } from '../core/passwords/hashes.js'
import { FOLDER, runProduct } from './processes.js'

export interface Member extends UserCredentials {
  hash: string
}

export const FLEET_SIZE = 10_000

/** The names come in no order, as in a real export. */
export function generatedUsers(count = FLEET_SIZE): Member[] {
  return Array.from({ length: count }, () => {
    const password = generatePassword()
    return { user: `node-${randomUUID().slice(-12)}`, password, hash: fastHash(password) }
  })
}

/**
 * Distinct users who share `hashes` passwords: making and first checking 10,000 slow hashes would
 * take minutes.
 */
export async function chosenUsers(hashes: number): Promise<Member[]> {
  const secrets: Array<Omit<Member, 'user'>> = []
  for (let index = 0; index < hashes; index++) {
    const password = `chosen password ${index}`
    secrets.push({ password, hash: await slowHash(password) })
  }
  return generatedUsers().map((member, index) => ({ ...member, ...secrets[index % hashes] }))
}

/** Imports the users, by default into a new SQLite file. */
export async function seed(
  users: Member[],
  database = join(FOLDER, `${randomUUID()}.db`)
): Promise<{ database: string; seconds: number }> {
  const file = join(FOLDER, 'users.jsonl')
  const lines = users.map(({ user, hash }) => JSON.stringify({ user, password_hash: hash }))
  writeFileSync(file, lines.join('\n'))
  const { seconds } = await runProduct(database, 'import', file)
  rmSync(file)
  return { database, seconds }
}
