import { type KeyObject, randomUUID } from 'node:crypto'
import { rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { UserCredentials } from '../index.js'
import { fastHash, generatePassword } from '../core/passwords/hashes.js'
import { commandOf, FOLDER, ROOT, run } from './processes.js'

export interface Member extends UserCredentials {
  hash: string
}

const FLEET_SIZE = 10_000

/** The names come in no order, as in a real export. */
export function generatedUsers(count = FLEET_SIZE): Member[] {
  return Array.from({ length: count }, () => {
    const password = generatePassword()
    return { user: `node-${randomUUID().slice(-12)}`, password, hash: fastHash(password) }
  })
}

/** Imports the users, by default into a new SQLite file. Gives the database's location. */
export async function seed(
  users: Member[],
  database = join(FOLDER, `${randomUUID()}.db`),
  root = ROOT
): Promise<string> {
  const file = join(FOLDER, 'users.jsonl')
  const lines = users.map(({ user, hash }) => JSON.stringify({ user, password_hash: hash }))
  writeFileSync(file, lines.join('\n'))
  await run(0, [...commandOf(root), 'import', file], { DATABASE_URL: database })
  rmSync(file)
  return database
}

/** The settings for a server that signs with this key. */
export function signingWith({ privateKey }: { privateKey: KeyObject }): NodeJS.ProcessEnv {
  writeFileSync('jwt.pem', privateKey.export({ type: 'pkcs8', format: 'pem' }), { mode: 0o600 })
  return { JWT_SECRET: '', JWT_PRIVATE_KEY_FILE: 'jwt.pem' }
}
