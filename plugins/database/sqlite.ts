import { closeSync, mkdirSync, openSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { type Options } from '@mikro-orm/core'
import { SqliteDriver } from '@mikro-orm/sqlite'
import { type Backend, createOrm } from './orm.js'

interface RawConnection {
  exec: (sql: string, done: (error: Error | null) => void) => void
}

export function sqliteBackend (location: string): Backend {
  const inMemory = location === ':memory:'
  const file = inMemory ? location : resolve(location)
  if (!inMemory) createPrivately(file)
  const options = { driver: SqliteDriver, dbName: file, pool: { afterCreate: prepare } } as Options
  return {
    dialect: 'sqlite',
    allowsManyLinks: !inMemory,
    connect: () => ({ orm: createOrm(options), sever () {} })
  }
}

/** The busy timeout is below a lane's own, so that a locked file gives a clean failure. */
function prepare (connection: RawConnection, done: (error: Error | null, connection: RawConnection) => void): void {
  connection.exec('pragma busy_timeout = 1000; pragma synchronous = full', (error) => done(error, connection))
}

/** SQLite would make the file world-readable. Its WAL files copy this mode. */
function createPrivately (file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 })
  try {
    // Never opens a file that exists: closing it would release the locks of this process's other connections.
    closeSync(openSync(file, 'wx', 0o600))
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
  }
}
