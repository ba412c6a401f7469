// Creates the database's files, and notices when they are replaced under us.
import { closeSync, mkdirSync, openSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { dirname } from 'node:path'
import { OptionError } from '../../core/errors.js'
import { StoreFault } from '../driver.js'

const SUFFIXES = ['', '-wal', '-shm']
/** A notice that is older was left by a process that was killed. */
const NOTICE_LASTS_MS = 60_000

/** The files of one SQLite database. */
export class SqliteFiles {
  readonly #inodes = new Map<string, bigint>()
  readonly #notice: string
  #wereReplaced = false

  constructor(
    readonly path: string,
    mustExist: boolean
  ) {
    this.#notice = `${path}-busy`
    if (!mustExist) createPrivately(path)
    else if (statSync(path, { throwIfNoEntry: false }) === undefined) {
      throw new OptionError('database', `is missing: put ${path} back, or mount its volume`)
    }
  }

  get wereReplaced(): boolean {
    return this.#wereReplaced
  }

  /**
   * Call this after each query. SQLite goes on with files that were deleted or replaced, so it
   * would lose each write, and miss those of other processes.
   */
  requireSameFiles(): void {
    for (const suffix of SUFFIXES) {
      const inode = statSync(this.path + suffix, { bigint: true, throwIfNoEntry: false })?.ino
      const known = this.#inodes.get(suffix)
      if (known !== undefined) this.#wereReplaced ||= inode !== known
      else if (inode !== undefined) this.#inodes.set(suffix, inode)
    }
    // For good: a copy may be half done, and opening it then could damage it.
    if (this.#wereReplaced) {
      throw new StoreFault('EREPLACED', 'its files were replaced or deleted: restart fleet-auth')
    }
  }

  /** Tells other processes that the write lock is worth waiting for. */
  announceLongWrite(): void {
    writeFileSync(this.#notice, '', { mode: 0o600 })
  }

  endLongWrite(): void {
    rmSync(this.#notice, { force: true })
  }

  get isInLongWrite(): boolean {
    const announced = statSync(this.#notice, { throwIfNoEntry: false })?.mtimeMs ?? -Infinity
    return Math.abs(Date.now() - announced) < NOTICE_LASTS_MS
  }
}

/** SQLite would make the file world-readable. Its WAL files copy this mode. */
function createPrivately(file: string): void {
  mkdirSync(dirname(file), { recursive: true, mode: 0o700 })
  try {
    // Never opens a file that exists: closing it would release this process's locks on it.
    closeSync(openSync(file, 'wx', 0o600))
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
  }
}
