// Opens the database, migrates it, and gives a dedicated connection for each kind of work.
import { statSync } from 'node:fs'
import { OptionError } from '../core/errors.js'
import type { Log } from '../core/log.js'
import type { Backend } from './driver.js'
import { Connection } from './connection.js'
import { checkFormat, migrate } from './migrate.js'

export interface Database {
  write: Connection
  /** Reads the changes and nothing else, because every token check depends on it. */
  lease: Connection
  /** Loads what logins and token checks do not find in memory. */
  lookup: Connection
  /** Admins' reads, which can be long. */
  list: Connection
  /** Finds the users that a change is for, so that no reader of lists holds up a ban. */
  targets: Connection
  /** Stores when users were last seen, which must never hold up a ban. */
  lastSeen: Connection
  /** Calls the listener whenever another server has become the one to use. */
  onFailover: (listener: () => void) => void
  /** Changes with each failover, and is the same in all processes that have followed it. */
  serverId: () => string
  /** True where a standby had taken over before it was opened, however long before. */
  hadFailedOver: boolean
  close: () => Promise<void>
}

const POSTGRES_URL = /^postgres(ql)?:\/\//i
/** A scheme, a password, or quotes or spaces around it. One letter and a colon is a drive. */
const NO_PLAIN_PATH = /^[\w+-]{2,}:|:\/\/|password=|^['"\s]|['"\s]$/i

export function isPostgresUrl(location: string): boolean {
  return POSTGRES_URL.test(location)
}

/** True for a SQLite file that opening would create or fill. */
export function isNewDatabase(location: string): boolean {
  if (isPostgresUrl(location)) return false
  requirePlainPath(location)
  try {
    return statSync(location).size === 0
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ENOENT'
  }
}

/** A mistyped URL must not become a file, or be quoted as one with its password. */
function requirePlainPath(location: string): void {
  if (NO_PLAIN_PATH.test(location)) {
    throw new OptionError(
      'database',
      'must be a plain SQLite path or a postgres:// URL, with no quotes or spaces around it'
    )
  }
}

export interface OpenOptions {
  log?: Log
  /** Refuses a database that fleet-auth has never used, and leaves it untouched. */
  mustExist?: boolean
  /** Leaves it in the format that it has, which only the readers in restore/ can cope with. */
  skipMigrations?: boolean
}

export async function openDatabase(
  location: string,
  { log, mustExist = false, skipMigrations = false }: OpenOptions = {}
): Promise<Database> {
  const backend = await chooseBackend(location, mustExist).catch((error: unknown) => {
    throw cannotOpen(error, 'check the path, and that this user may write there')
  })
  if (backend.warning !== undefined) log?.warn({}, backend.warning)
  const write = new Connection('write', backend, log)
  try {
    if (skipMigrations) await checkFormat(write, mustExist)
    else await migrate(write, { log, mustExist })
  } catch (error) {
    backend.close?.()
    await write.close()
    throw cannotOpen(error, backend.adviceFor(error as Error))
  }

  const another = (name: string): Connection => {
    return backend.allowsManyConnections ? new Connection(name, backend, log) : write
  }
  const connections = {
    write,
    lease: another('lease'),
    lookup: another('lookup'),
    list: another('list'),
    targets: another('targets'),
    lastSeen: another('sightings')
  }
  const close = async (): Promise<void> => {
    backend.close?.()
    await Promise.all(
      [...new Set(Object.values(connections))].map((connection) => connection.close())
    )
  }
  const onFailover = (listener: () => void): void => backend.onFailover?.(listener)
  onFailover(() => log?.warn({}, 'the database has restarted, or another server has taken over'))
  const serverId = (): string => backend.serverId?.() ?? ''
  return {
    ...connections,
    onFailover,
    serverId,
    hadFailedOver: backend.hasFailedOver?.() ?? false,
    close
  }
}

/** Loaded on demand, as the ORM is most of the time that a start takes. */
async function chooseBackend(location: string, mustExist: boolean): Promise<Backend> {
  if (isPostgresUrl(location)) {
    return (await import('./postgres/index.js')).postgresBackend(location)
  }
  requirePlainPath(location)
  return (await import('./sqlite/index.js')).sqliteBackend(location, mustExist)
}

function cannotOpen(error: unknown, advice: string): OptionError {
  if (error instanceof OptionError) return error
  const { message, code } = error as NodeJS.ErrnoException
  const cause = message.replace(/\s+/g, ' ') || code
  return new OptionError('database', `cannot be opened (${cause}): ${advice}`)
}
