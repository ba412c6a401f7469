import { setTimeout as sleep } from 'node:timers/promises'
import { isoTime } from '../core/clock.js'
import { OptionError } from '../core/errors.js'
import type { Log } from '../core/log.js'
import type { Dialect, Migration } from '../entities/migrations/index.js'
import { migrations } from '../entities/migrations/all.js'
import { type Connection, NO_HURRY } from './connection.js'
import type { EntityManager } from './orm.js'

const ADVISORY_LOCK = 0x666c656574
/** Connecting has a limit of its own for each address. This one is for a table that is locked. */
const FIRST_CONTACT_MS = 60_000
const BUSY_RETRIES = 100
const TELL_OF_WAIT_AFTER_MS = 1000
/**
 * SQLite does not wait where that could deadlock, as when two processes switch to WAL. The last is
 * for a process that stood still, so that its migration was undone.
 */
const RETRYABLE_CODES = ['SQLITE_BUSY', '55P03', '40P01', '25P03']
/**
 * Other replicas' reads wait behind a migration that holds a table, or waits for one. So it gives
 * way, and the server ends it if its process goes silent.
 */
const TAKE_TURN = `set local idle_in_transaction_session_timeout = 2000;
  select pg_advisory_xact_lock(${ADVISORY_LOCK});
  set local lock_timeout = 300`

const FIND_TABLE: Record<Dialect, string> = {
  sqlite: "select 1 from sqlite_master where type = 'table' and name = 'fleet_auth_migrations'",
  postgres: "select 1 where to_regclass('fleet_auth_migrations') is not null"
}

/** Brings the tables up to date, once, however many replicas start together. */
export async function migrate(
  connection: Connection,
  { log, mustExist }: { log: Log | undefined; mustExist: boolean }
): Promise<void> {
  const notice = setTimeout(() => {
    log?.warn({}, 'waiting for the database: it is slow to answer, or a migration is under way')
  }, TELL_OF_WAIT_AFTER_MS)
  await migrateWhenFree(connection, mustExist).finally(() => clearTimeout(notice))
}

async function migrateWhenFree(connection: Connection, mustExist: boolean): Promise<void> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await migrateOnce(connection, mustExist)
    } catch (error) {
      const isRetryable = RETRYABLE_CODES.includes((error as NodeJS.ErrnoException).code ?? '')
      if (!isRetryable || attempt === BUSY_RETRIES) throw error
      await sleep(20 + Math.random() * 60)
    }
  }
}

/** Refuses a newer database, and gives the migrations that this one lacks. It only reads. */
export async function checkFormat(
  connection: Connection,
  mustExist: boolean
): Promise<Migration[]> {
  const missing = await connection.run((em) => pending(em, connection.dialect), {
    rawErrors: true,
    timeoutMs: FIRST_CONTACT_MS
  })
  if (mustExist && missing.length === migrations.length) {
    const advice = 'check that it is the right one, or start the server first'
    throw new OptionError('database', `has no tables of fleet-auth: ${advice}`)
  }
  return missing
}

async function migrateOnce(connection: Connection, mustExist: boolean): Promise<void> {
  const { dialect } = connection
  const patiently = { ...NO_HURRY, rawErrors: true }

  // Before anything is written, WAL mode included: a newer database is left untouched.
  const missing = await checkFormat(connection, mustExist)
  await connection.run(dialect === 'sqlite' ? useWal : requireUtf8, patiently)
  if (missing.length === 0) return

  await connection.transaction(
    'longWrite',
    async (em) => {
      if (dialect === 'postgres') await em.execute(TAKE_TURN)
      await em.execute(
        'create table if not exists fleet_auth_migrations ' +
          '(name text not null primary key, applied_at text not null)'
      )
      for (const { name, statements } of await pending(em, dialect)) {
        for (const statement of statements(dialect)) await em.execute(statement)
        await em.execute(
          'insert into fleet_auth_migrations (name, applied_at) values (?, ?)',
          [name, isoTime()],
          'run'
        )
      }
    },
    patiently
  )
}

async function pending(em: EntityManager, dialect: Dialect): Promise<Migration[]> {
  if ((await em.execute(FIND_TABLE[dialect])).length === 0) return migrations
  const applied = (
    await em.execute<Array<{ name: string }>>(
      'select name from fleet_auth_migrations order by name'
    )
  ).map((row) => row.name)
  const unknown = applied.find((name) => !migrations.some((migration) => migration.name === name))
  if (unknown !== undefined) {
    throw new OptionError(
      'database',
      `was written by a newer fleet-auth (it has the migration ${JSON.stringify(unknown)}) ` +
        'and was left untouched: upgrade fleet-auth'
    )
  }
  return migrations.filter(({ name }) => !applied.includes(name))
}

async function useWal(em: EntityManager): Promise<void> {
  await em.execute('pragma journal_mode = wal')
}

async function requireUtf8(em: EntityManager): Promise<void> {
  const { encoding } = await em.execute<{ encoding: string }>(
    "select current_setting('server_encoding') as encoding",
    [],
    'get'
  )
  if (encoding !== 'UTF8') {
    throw new OptionError(
      'database',
      `has the encoding ${encoding}, which cannot hold every name: create it with ENCODING 'UTF8'`
    )
  }
}
