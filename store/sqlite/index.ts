import { createRequire } from 'node:module'
import { resolve as absolutePath } from 'node:path'
import { SqliteKnexDialect, SqlitePlatform } from '@mikro-orm/sqlite'
import { OptionError } from '../../core/errors.js'
import type { Backend } from '../driver.js'
import { createOrm } from '../orm.js'
import { open, SqliteConnection } from './connection.js'
import { SqliteFiles } from './files.js'
import { walResetWarning } from './wal-reset.js'

type Driver = typeof import('sqlite3') & { VERSION: string }

export function sqliteBackend(location: string, mustExist: boolean): Backend {
  const orm = createOrm({ Platform: SqlitePlatform, KnexDialect: SqliteKnexDialect })
  const driver = loadDriver()
  const files =
    location === ':memory:' ? undefined : new SqliteFiles(absolutePath(location), mustExist)
  let mayCreate = !mustExist
  return {
    dialect: 'sqlite',
    orm,
    allowsManyConnections: files !== undefined,
    warning: files && walResetWarning(driver.VERSION),
    async connect(closing) {
      const mode =
        driver.OPEN_READWRITE | driver.OPEN_FULLMUTEX | (mayCreate ? driver.OPEN_CREATE : 0)
      try {
        const handle = await open(driver.Database, files?.path ?? location, mode)
        // Other connections open at their first use, when the file may have been moved away.
        mayCreate = false
        return new SqliteConnection(handle, files, closing)
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code === 'SQLITE_CANTOPEN') files?.requireSameFiles()
        throw error
      }
    },
    adviceFor: () => `check that ${location} is a SQLite file that this user may write`
  }
}

export function loadDriver(): Driver {
  try {
    return createRequire(import.meta.url)('sqlite3')
  } catch {
    throw new OptionError(
      'database',
      'needs the package sqlite3, which is not built for this ' +
        'Node: allow its install script and run "npm rebuild sqlite3", or "pnpm approve-builds". ' +
        'In a clone of fleet-auth, run "npm install"'
    )
  }
}
