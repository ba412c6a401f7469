import { statSync } from 'node:fs'
import fp from 'fastify-plugin'
import { OptionError } from '../errors.js'
import type { Config } from '../options.js'
import { Lane, type OutageLog } from './lane.js'
import { migrate } from './migrate.js'
import type { Backend } from './orm.js'
import { sqliteBackend } from './sqlite.js'

export interface Database {
  write: Lane
  /** Reads the changes and nothing else, because every token check depends on it. */
  lease: Lane
  /** Loads what logins and token checks do not find in memory. */
  lookup: Lane
  /** Admins' reads, which can be long. */
  list: Lane
  close: () => Promise<void>
}

declare module 'fastify' {
  interface FastifyInstance { fleetDatabase: Database }
}

export function isPostgresUrl (location: string): boolean {
  return /^postgres(ql)?:\/\//i.test(location)
}

/** True for a SQLite file that opening would create or fill. */
export function isNewDatabase (location: string): boolean {
  if (isPostgresUrl(location)) return false
  requirePlainPath(location)
  try {
    return statSync(location).size === 0
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT'
  }
}

/** A mistyped URL must not become a file, or be quoted as one with its password. */
function requirePlainPath (location: string): void {
  if (/^[\w+-]{2,}:|:\/\/|password=|^['"\s]|['"\s]$/i.test(location)) {
    throw new OptionError('database', 'must be a plain SQLite path or a postgres:// URL, with no quotes or spaces around it')
  }
}

export async function openDatabase (location: string, log?: OutageLog): Promise<Database> {
  let write: Lane | undefined
  try {
    const backend = await chooseBackend(location)
    const open = (name: string): Lane => new Lane(name, backend.dialect, backend.connect(), log)
    const first = write = open('write')
    await migrate(first)
    const another = (name: string): Lane => backend.allowsManyLinks ? open(name) : first
    const lanes = { write: first, lease: another('lease'), lookup: another('lookup'), list: another('list') }
    const close = async (): Promise<void> => {
      await Promise.all([...new Set(Object.values(lanes))].map((lane) => lane.close()))
    }
    return { ...lanes, close }
  } catch (error) {
    await write?.close()
    throw error instanceof OptionError ? error : cannotOpen(location, error as Error)
  }
}

async function chooseBackend (location: string): Promise<Backend> {
  if (isPostgresUrl(location)) return (await import('./postgres.js')).postgresBackend(location)
  requirePlainPath(location)
  return sqliteBackend(location)
}

function cannotOpen (location: string, error: NodeJS.ErrnoException): OptionError {
  // The driver's message is the SQL, a dash, and then the cause.
  const cause = error.message.split(' - ').at(-1)?.replace(/\s+/g, ' ') || error.code
  const fix = isPostgresUrl(location) ? 'check the URL, and that PostgreSQL is running' : `check that ${location} is a SQLite file that this user may write`
  return new OptionError('database', `cannot be opened (${cause}): ${fix}`)
}

export default fp<Config>(async (app, config) => {
  const database = await openDatabase(config.database, app.log)
  app.decorate('fleetDatabase', database)
  app.addHook('onClose', database.close)
}, { name: 'fleet-auth-database' })
