// Prepares the restored database in a folder beside the old one, and then swaps the two.
import * as fs from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { ifPossible } from '../../client/failures.js'
import { OptionError } from '../../core/errors.js'
import { Failure } from '../../server/failure.js'
import { type Database, isNewDatabase, openDatabase } from '../../store/database.js'
import { lockDatabase, type LockedDatabase, requireUndamaged } from '../../store/sqlite/copy.js'
import { flush } from '../backup/folder.js'
import { notWhole } from './backup.js'
import type { Databases, Defer } from './databases.js'
import type { ServerFolder } from './server-folder.js'

interface Restore {
  /** The server's database. */
  path: string
  backup: { path: string; database: string }
  isNewServer: boolean
  folder: ServerFolder
  defer: Defer
}

const SIDE_FILES = ['-wal', '-shm', '-journal']
const SMALLEST_PAGE = 512

export async function stageSqlite(restore: Restore): Promise<Databases> {
  const { path, backup, folder, defer } = restore
  const staging = `${path}-restoring`
  const [newCopy, oldCopy] = [join(staging, 'new.db'), join(staging, 'old.db')]
  const isMissing = isNewDatabase(path)
  const lock = isMissing ? undefined : await lockDatabase(path).catch(whyNotLocked)
  if (typeof lock === 'object') defer(lock.release)

  // A run that was killed may have put the keys of a new server in place already.
  const isNewServer = restore.isNewServer || fs.existsSync(join(staging, 'new-server'))
  if (!fs.existsSync(dirname(path))) defer(() => ifPossible(() => fs.rmdirSync(dirname(path))))
  defer(() => fs.rmSync(staging, { recursive: true, force: true }))
  folder.makeFolder(staging)
  if (isMissing && isNewServer) fs.writeFileSync(join(staging, 'new-server'), '')
  for (const copy of [newCopy, oldCopy]) {
    for (const suffix of ['', ...SIDE_FILES]) fs.rmSync(copy + suffix, { force: true })
  }

  fs.copyFileSync(backup.database, newCopy)
  fs.chmodSync(newCopy, 0o600)
  const isCut = fs.statSync(newCopy).size % SMALLEST_PAGE !== 0
  const restored = isCut ? 'it is cut short' : await openCopy(newCopy).catch(whyUnreadable)
  if (typeof restored === 'string') {
    throw notWhole(backup.path, `its database cannot be used, because ${restored}`)
  }
  defer(restored.close)

  async function readOld(locked: LockedDatabase): Promise<Database> {
    fs.writeFileSync(oldCopy, '', { mode: 0o600 })
    await locked.copyTo(oldCopy)
    return openCopy(oldCopy, { skipMigrations: true })
  }
  const absence = isNewServer ? undefined : `there is no ${path}`
  const old =
    typeof lock === 'object' ? await readOld(lock).catch(whyUnreadable) : (lock ?? absence)
  if (typeof old === 'object') defer(old.close)

  async function commit(): Promise<void> {
    for (const database of [restored, old]) if (typeof database === 'object') await database.close()
    // Only a connection that closes alone, as this one does, empties the log into the file. It
    // does not tell when it has no room to.
    await requireUndamaged(newCopy)
    if (fs.existsSync(`${newCopy}-wal`)) throw Object.assign(new Error(), { code: 'SQLITE_IOERR' })
    if (typeof lock === 'object' && typeof old === 'object') {
      await move(oldCopy, folder.asidePath(basename(path)), folder)
      return lock.replaceWith(newCopy)
    }
    if (typeof lock === 'object') await lock.release()
    await replaceFiles(path, newCopy, folder)
  }
  return { restored, old, migrated: async () => restored, commit }
}

async function openCopy(path: string, options = {}): Promise<Database> {
  await requireUndamaged(path)
  return openDatabase(path, { mustExist: true, ...options })
}

/** SQLite cannot write into a database that is damaged or missing, so its files are replaced. */
async function replaceFiles(path: string, newCopy: string, folder: ServerFolder): Promise<void> {
  const file = fs.existsSync(path) ? fs.realpathSync(path) : path
  // It is copied, so that the server never finds no database, and starts with an empty one.
  const present = ['', ...SIDE_FILES].filter((suffix) => fs.existsSync(file + suffix))
  for (const suffix of present) {
    const copy = folder.asidePath(basename(path) + suffix)
    fs.copyFileSync(file + suffix, copy)
    folder.giveToServer(copy)
    await flush(copy)
  }
  // SQLite would apply the old log to the new database.
  for (const suffix of SIDE_FILES) fs.rmSync(file + suffix, { force: true })
  await move(newCopy, file, folder)
}

async function move(from: string, to: string, folder: ServerFolder): Promise<void> {
  folder.giveToServer(from)
  await flush(from)
  fs.renameSync(from, to)
  // Windows cannot flush a folder.
  if (process.platform === 'win32') return
  for (const parent of [dirname(to), dirname(dirname(to))]) await flush(parent, 'r').catch(() => {})
}

function whyNotLocked(error: NodeJS.ErrnoException): string {
  if (error.code !== 'SQLITE_BUSY') return whyUnreadable(error)
  throw new Failure(
    'another process has the database open, so nothing was changed: stop the server, and any ' +
      'command or program that uses it'
  )
}

/** Only for a fault of the database. A full disk must not pass for one, and cost the bans. */
function whyUnreadable(error: NodeJS.ErrnoException): string {
  if (error.code === 'SQLITE_CORRUPT') return 'it is damaged'
  if (error.code === 'SQLITE_NOTADB') return 'it is no SQLite database'
  if (!(error instanceof OptionError)) throw error
  const [code] = /SQLITE_(FULL|IOERR)/.exec(error.problem) ?? []
  if (code !== undefined) throw Object.assign(new Error(), { code })
  return `it ${error.problem}`
}
