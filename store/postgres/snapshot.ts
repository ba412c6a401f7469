// Exports a snapshot of the primary for pg_dump. No other database or server can import it, so the
// dump is either of the very tables that the server uses, or fails.
import { FailoverError, StoreFault, within } from '../driver.js'
import type { PostgresClient } from './client.js'
import { postgresBackend } from './index.js'
import type { PostgresTarget } from './url.js'

export interface Snapshot {
  id: string
  /** The schema that has our tables, as an identifier and as a string in SQL. */
  schema: string
  schemaLiteral: string
  /** The SQL that creates our triggers' functions, which pg_dump leaves out of a dump of tables. */
  functions: string | null
  majorVersion: number
  target: PostgresTarget
  address: string | undefined
  close: () => Promise<void>
}

const TIMEOUT_MS = 30_000
const DESCRIBE = `select pg_export_snapshot() as id, quote_ident(n.nspname) as schema,
    quote_literal(quote_ident(n.nspname)) as "schemaLiteral",
    current_setting('server_version_num')::int / 10000 as "majorVersion",
    (select string_agg(pg_get_functiondef(p.oid) || ';', chr(10) order by proname) from pg_proc p
      where pronamespace = n.oid and starts_with(proname, 'fleet_auth_')) as functions
  from pg_class c join pg_namespace n on n.oid = c.relnamespace
  where c.oid = to_regclass('fleet_auth_migrations')`

/** Fails with a StoreFault, whose message says what is wrong and holds no secret. */
export async function exportSnapshot(url: string): Promise<Snapshot> {
  const { primary, adviceFor } = postgresBackend(url)
  const closing = new AbortController()
  let client: PostgresClient | undefined
  async function close(): Promise<void> {
    closing.abort()
    primary.close()
    await client?.close()
  }

  async function connectDirectly(): Promise<PostgresClient> {
    client = await primary.connect(closing.signal)
    const { rows } = await primary.ask(client, (report) => [
      report,
      'select pg_backend_pid() as id'
    ])
    if ((rows[0] as { id: number }).id === client.processId) return client
    throw new StoreFault(
      'EPOOLER',
      'the URL leads to a pooler such as PgBouncer, whose other clients pg_dump would disturb: ' +
        'run backup with a DATABASE_URL that leads to PostgreSQL itself'
    )
  }

  async function describe(): Promise<Snapshot> {
    // Of several hosts, an old primary may have been the first to answer.
    const direct = await connectDirectly().catch((error: unknown) => {
      return error instanceof FailoverError ? connectDirectly() : Promise.reject(error)
    })
    const [answer] = await direct.query([
      'begin isolation level repeatable read, read only',
      'set local idle_in_transaction_session_timeout = 0',
      DESCRIBE
    ])
    const row = answer?.rows[0] as Snapshot | undefined
    if (row) return { ...row, target: direct.target, address: direct.address, close }
    throw new StoreFault('EEMPTY', 'the database has no tables of fleet-auth: check its URL')
  }

  try {
    return await within(TIMEOUT_MS, describe())
  } catch (error) {
    await close()
    const { code = 'ELOST' } = error as NodeJS.ErrnoException
    if (code === 'EPOOLER' || code === 'EEMPTY') throw error
    throw new StoreFault(code, `it cannot be read (${code}): ${adviceFor(error as Error)}`)
  }
}
