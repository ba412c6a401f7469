import { randomBytes } from 'node:crypto'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import pg from 'pg'
import sqlite3 from 'sqlite3'

/** Set by `npm run test:postgres`, which makes the whole suite run on PostgreSQL. */
export const POSTGRES_URL = process.env.TEST_DATABASE_URL

const folders = []
process.on('exit', () =>
  folders.forEach((folder) => rmSync(folder, { recursive: true, force: true }))
)

export function scratchFolder() {
  folders.push(mkdtempSync(join(tmpdir(), 'fleet-auth-test-')))
  return folders.at(-1)
}

export function freshSqlite() {
  return join(scratchFolder(), 'test.db')
}

/** On PostgreSQL each test gets a schema of its own, which the runner drops. */
export async function freshDatabase(base = POSTGRES_URL) {
  if (!base) return freshSqlite()
  const prefix = process.env.TEST_SCHEMA_PREFIX ?? 'fleet_auth_test'
  const schema = `${prefix}_${randomBytes(6).toString('hex')}`
  await sql(base, `create schema ${schema}`)
  const options = encodeURIComponent(`-c search_path=${schema}`)
  return `${base}${base.includes('?') ? '&' : '?'}options=${options}`
}

export function isPostgres(database) {
  return database.startsWith('postgres')
}

/** A connection of the test's own, past the product. */
export async function connect(database) {
  if (isPostgres(database)) {
    const client = new pg.Client(database.replace('?', '?uselibpqcompat=true&'))
    await client.connect()
    return { query: async (text) => (await client.query(text)).rows, close: () => client.end() }
  }
  const db = new sqlite3.Database(database)
  db.configure('busyTimeout', 5000)
  return {
    query: (text) =>
      new Promise((resolve, reject) =>
        db.all(text, (error, rows) => (error ? reject(error) : resolve(rows)))
      ),
    close: () => new Promise((resolve) => db.close(resolve))
  }
}

export async function sql(database, text) {
  const connection = await connect(database)
  return connection.query(text).finally(connection.close)
}

/**
 * Holds the lock that every writer needs, as a stuck process would. Resolves to a function that
 * lets go.
 */
export async function lockWrites(database) {
  const connection = await connect(database)
  await connection.query('begin')
  await connection.query('update fleet_auth_revision set revision = revision')
  return () => connection.query('rollback').finally(connection.close)
}
