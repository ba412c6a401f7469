// With PostgreSQL the operator has loaded the dump, and the old database is another one.
import { OptionError } from '../../core/errors.js'
import { Failure } from '../../server/failure.js'
import { readTextFile } from '../../server/text-file.js'
import { type Database, isPostgresUrl, openDatabase } from '../../store/database.js'
import type { Flags } from '../commands/flags.js'
import type { Databases, Defer } from './databases.js'

/** Two URLs lead to the same tables if these are equal. A standby or a clone has started apart. */
const IDENTITY = `select concat_ws(' ', extract(epoch from pg_postmaster_start_time()),
  current_database(), 'fleet_auth_migrations'::regclass::oid) as id, pg_backend_pid() as pid`
const OTHERS = `select pid from pg_stat_activity where datname = current_database()
  and application_name = current_setting('application_name') and pid not in (?)`

export async function openPostgres(url: string, flags: Flags, defer: Defer): Promise<Databases> {
  async function open(location: string, skipMigrations: boolean): Promise<Database> {
    const database = await openDatabase(location, { mustExist: true, skipMigrations })
    defer(database.close)
    return database
  }
  const loaded = await open(url, true)
  const oldUrl = oldUrlIn(flags['bans-from'])
  const old = oldUrl ? await open(oldUrl, true).catch(whyUnreadable) : 'no --bans-from names it'
  await requireApartAndUnused(typeof old === 'string' ? [loaded] : [loaded, old])
  return { restored: loaded, old, migrated: () => open(url, false), commit: async () => {} }
}

function oldUrlIn(file: string | undefined): string | undefined {
  if (file === undefined) return undefined
  // It is not quoted, for its password.
  if (isPostgresUrl(file)) throw new Failure('--bans-from takes a file that holds the URL')
  const url = readTextFile(file, '--bans-from').trim()
  if (isPostgresUrl(url)) return url
  throw new Failure(`--bans-from: ${file} must hold a postgres:// URL, and nothing else`)
}

async function requireApartAndUnused(databases: Database[]): Promise<void> {
  const ours = await Promise.all(
    databases.map(({ write }) => {
      return write.run((em) => em.execute<{ id: string; pid: number }>(IDENTITY, [], 'get'))
    })
  )
  if (ours[0]?.id === ours[1]?.id) {
    throw new Failure(
      "--bans-from names the server's own database: load the dump into a new one, and set " +
        'DATABASE_URL to that'
    )
  }
  for (const [index, { write }] of databases.entries()) {
    const others = await write.run((em) => em.execute(OTHERS, [ours.map(({ pid }) => pid)]))
    if (others.length === 0) continue
    throw new Failure(
      `fleet-auth is connected to the ${index === 0 ? 'restored' : 'old'} database, so nothing ` +
        "was changed: stop every replica. If the connections are a pooler's, or another " +
        "fleet's, add application_name=restore to the URL for this command"
    )
  }
}

function whyUnreadable(error: unknown): string {
  if (error instanceof OptionError) return `it ${error.problem}`
  throw error
}
