import argon2 from '@node-rs/argon2'
import bcrypt from '@node-rs/bcrypt'
import { fastHash } from '../../dist/core/passwords/hashes.js'
import { sql } from './database.js'
import { startHost } from './host.js'

/** A cheap hash of each kind that can be stored, by a name for that kind. */
function hashesOf(password) {
  const argon = (options) => argon2.hashSync(password, { memoryCost: 64, timeCost: 1, ...options })
  const bcryptAs = (variant) => bcrypt.hashSync(password, 4).replace(/^\$2./, `$$${variant}`)
  return {
    fast: fastHash(String(password)),
    argon2id: argon({ algorithm: 2 }),
    argon2i: argon({ algorithm: 1, parallelism: 2, outputLen: 16 }),
    argon2d: argon({ algorithm: 0, salt: Buffer.alloc(9, 0xfb) }),
    argon2v16: argon({ version: 0 }),
    bcrypt2a: bcryptAs('2a'),
    bcrypt2b: bcryptAs('2b'),
    bcrypt2y: bcryptAs('2y')
  }
}

/** A replica that has seen no password. It has a user and an admin for each kind of hash. */
export async function startColdHost(t, password, options) {
  const hashes = hashesOf(password)
  const first = await startHost(t)
  for (const [user, hash] of Object.entries(hashes)) {
    await first.auth.createUser({ user })
    const update = `update fleet_auth_users set password_hash = '${hash}' where name = '${user}'`
    await sql(first.database, update)
  }
  await first.app.close()
  const cold = await startHost(t, { ...options, admins: hashes, database: first.database })
  return { ...cold, names: Object.keys(hashes) }
}
