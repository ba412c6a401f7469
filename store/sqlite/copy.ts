// Copies a database that others are writing to, and writes nothing to it.
import { resolve as absolutePath } from 'node:path'
import { promisify } from 'node:util'
import type { Database as Handle } from 'sqlite3'
import { OptionError } from '../../core/errors.js'
import { loadDriver } from './index.js'

type Done = (error: Error | null) => void

/** The driver's types leave this out. */
interface CanBackUp {
  backup: (path: string, done: Done) => Backup
}

interface Backup {
  step: (pages: number, done: Done) => void
  finish: (done: () => void) => void
}

/** One step reads one snapshot. Smaller ones would start again after each write. */
const ALL_PAGES = -1
const LOCK_WAIT_MS = 10_000
const FIND_TABLE = "select 1 from sqlite_master where name = 'fleet_auth_migrations'"

/** In WAL mode a reader holds up no writer. A fault of the source is an `OptionError`. */
export async function copyDatabase(from: string, to: string): Promise<void> {
  const { OPEN_READONLY, OPEN_READWRITE } = loadDriver()
  const source = await open(from, OPEN_READONLY).catch(cannotRead)
  try {
    if ((await firstRow(source, FIND_TABLE).catch(cannotRead)) === undefined) {
      throw new OptionError(
        'database',
        'has no tables of fleet-auth: check that it is the right one'
      )
    }
    await copyPages(source, absolutePath(to))
  } finally {
    await close(source)
  }

  // Pages are copied unread, damaged ones too.
  const copy = await open(to, OPEN_READWRITE)
  const verdict = await firstRow(copy, 'pragma quick_check(1)').finally(() => close(copy))
  if (verdict?.quick_check !== 'ok') {
    throw Object.assign(new Error('the database is damaged'), { code: 'SQLITE_CORRUPT' })
  }
}

function open(path: string, mode: number): Promise<Handle> {
  const { Database } = loadDriver()
  return new Promise((resolve, reject) => {
    const handle: Handle = new Database(absolutePath(path), mode, (error) => {
      if (error) return reject(error)
      handle.configure('busyTimeout', LOCK_WAIT_MS)
      resolve(handle)
    })
  })
}

function copyPages(source: Handle, to: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const backup = (source as Handle & CanBackUp).backup(to, (error) => {
      if (error) return reject(error)
      backup.step(ALL_PAGES, (error) => backup.finish(() => (error ? reject(error) : resolve())))
    })
  })
}

function firstRow(handle: Handle, sql: string): Promise<Record<string, unknown> | undefined> {
  return new Promise((resolve, reject) => {
    handle.all<Record<string, unknown>>(sql, (error, rows) =>
      error ? reject(error) : resolve(rows[0])
    )
  })
}

function close(handle: Handle): Promise<void> {
  return promisify(handle.close.bind(handle))()
}

function cannotRead({ message }: Error): never {
  const advice = "check that it is a SQLite file, and run this as the server's account"
  throw new OptionError('database', `cannot be read (${message}): ${advice}`)
}
