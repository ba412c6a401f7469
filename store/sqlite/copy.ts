// Copies whole databases, page by page: out of one that is in use, and into one that is not.
import { resolve as absolutePath } from 'node:path'
import { promisify } from 'node:util'
import type { Database as Handle } from 'sqlite3'
import { OptionError } from '../../core/errors.js'
import { loadDriver } from './index.js'

type Done = (error: Error | null) => void

/** The driver's types leave this out. */
interface CanBackUp {
  backup: (path: string, to: 'main', from: 'main', isToPath: boolean, done: Done) => Backup
}

interface Backup {
  step: (pages: number, done: Done) => void
  finish: (done: () => void) => void
}

/** One step reads one snapshot. Smaller ones would start again after each write. */
const ALL_PAGES = -1
const LOCK_WAIT_MS = 10_000
const LOCK_OUT_OTHERS = `pragma busy_timeout = 500; pragma locking_mode = exclusive;
  pragma synchronous = full; begin exclusive; commit`
const FIND_TABLE = "select 1 from sqlite_master where name = 'fleet_auth_migrations'"

/** In WAL mode a reader holds up no writer. A fault of the source is an `OptionError`. */
export async function copyDatabase(from: string, to: string): Promise<void> {
  const source = await open(from, loadDriver().OPEN_READONLY).catch(cannotRead)
  try {
    if ((await firstRow(source, FIND_TABLE).catch(cannotRead)) === undefined) {
      throw new OptionError(
        'database',
        'has no tables of fleet-auth: check that it is the right one'
      )
    }
    await copyPages(source, 'to', to)
  } finally {
    await close(source)
  }

  // Pages are copied unread, damaged ones too.
  await requireUndamaged(to)
}

export async function requireUndamaged(path: string): Promise<void> {
  const handle = await open(path, loadDriver().OPEN_READWRITE)
  const verdict = await firstRow(handle, 'pragma quick_check(1)').finally(() => close(handle))
  if (verdict?.quick_check !== 'ok') {
    throw Object.assign(new Error('the database is damaged'), { code: 'SQLITE_CORRUPT' })
  }
}

export interface LockedDatabase {
  copyTo: (path: string) => Promise<void>
  /** One transaction in the same file, so a crash leaves the old pages or the new. */
  replaceWith: (path: string) => Promise<void>
  release: () => Promise<void>
}

/**
 * Keeps every other process out. In WAL mode each connection holds a shared lock for as long as it
 * is open, so this fails with SQLITE_BUSY beside an idle or a paused server too.
 *
 * Until the release, this process must not open the file in any other way: closing it would drop
 * the lock.
 */
export async function lockDatabase(path: string): Promise<LockedDatabase> {
  const handle = await open(path, loadDriver().OPEN_READWRITE)
  try {
    await promisify(handle.exec.bind(handle))(LOCK_OUT_OTHERS)
  } catch (error) {
    await close(handle)
    throw error
  }
  let closed: Promise<void> | undefined
  return {
    copyTo: (to) => copyPages(handle, 'to', to),
    replaceWith: (from) => copyPages(handle, 'from', from),
    release: () => (closed ??= close(handle))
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

function copyPages(handle: Handle, direction: 'to' | 'from', path: string): Promise<void> {
  const [file, isToPath] = [absolutePath(path), direction === 'to']
  return new Promise((resolve, reject) => {
    const backup = (handle as Handle & CanBackUp).backup(
      file,
      'main',
      'main',
      isToPath,
      (error) => {
        if (error) return reject(error)
        backup.step(ALL_PAGES, (error) => backup.finish(() => (error ? reject(error) : resolve())))
      }
    )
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
