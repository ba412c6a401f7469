import { PostgreSqlKnexDialect, PostgreSqlPlatform } from '@mikro-orm/postgresql'
import {
  type Answer,
  type Backend,
  type Connection,
  StoreFault,
  type TransactionKind,
  within
} from '../connection.js'
import { createOrm, driverModuleOf } from '../orm.js'
import { type Driver, PostgresClient } from './client.js'
import { type PostgresTarget, readPostgresUrl } from './url.js'

/** A standby refuses this. It goes with every query, as a pooler may send each one elsewhere. */
const ONLY_ON_A_PRIMARY = 'set transaction read write'
const REFUSED_BY_STANDBY = '0A000'
const CANCELLED = '57014'
/** The server gives up this much sooner than we do, so that it frees its backend itself. */
const SERVER_MARGIN_MS = 100

const BEGIN: Record<TransactionKind, string> = {
  write: 'begin isolation level read committed, read write',
  longWrite: 'begin isolation level read committed, read write',
  snapshot: 'begin isolation level repeatable read, read write; set transaction read only'
}

const ADVICE: Array<[codeOrMessage: RegExp, advice: string]> = [
  [/^42501 .*for schema/, 'let its role create tables, with GRANT CREATE ON SCHEMA'],
  [/^42501 /, 'grant its role that right, or use the role that owns the fleet_auth_* tables'],
  [/^3F000 /, 'create the schema in its search_path, and GRANT USAGE, CREATE on it to its role'],
  [/^3D000 /, 'create that database, or correct its name in the URL'],
  [/^ESTANDBY /, 'point the URL at the primary, or list all hosts'],
  [/startup parameter/, 'a pooler takes no "options": use ALTER ROLE ... SET instead'],
  [/no encryption/, 'add sslmode=verify-full to the URL, or allow this machine in pg_hba.conf'],
  [/^28|authentication/, 'check the user and password in the URL, and pg_hba.conf'],
  [/certificate|SSL|TLS|channel_binding/, 'check the host name and the TLS settings in the URL']
]

export function postgresBackend(url: string): Backend {
  const targets = readPostgresUrl(url)
  const orm = createOrm({ Platform: PostgreSqlPlatform, KnexDialect: PostgreSqlKnexDialect })
  const driver = driverModuleOf<Driver>(orm)
  return {
    dialect: 'postgres',
    orm,
    allowsManyConnections: true,
    connect: (closing) => connectToPrimary(driver, targets, closing),
    adviceFor({ code, message }) {
      const [, advice] = ADVICE.find(([pattern]) => pattern.test(`${code} ${message}`)) ?? []
      return advice ?? 'check the URL, and that PostgreSQL is running'
    }
  }
}

/** Tries the hosts in order. The one that answered moves to the front, for the next time. */
async function connectToPrimary(
  driver: Driver,
  targets: PostgresTarget[],
  closing: AbortSignal
): Promise<Connection> {
  let failure: unknown = new StoreFault('ECLOSED', 'it is closed')
  for (const target of [...targets]) {
    if (closing.aborted) break
    const client = new PostgresClient(driver, target)
    closing.addEventListener('abort', client.sever)
    try {
      await within(target.connectTimeoutMs, client.connect())
      const connection = new PostgresConnection(client)
      await connection.query('select 1', target.connectTimeoutMs)
      targets.unshift(...targets.splice(targets.indexOf(target), 1))
      return connection
    } catch (error) {
      client.sever()
      failure = error
    } finally {
      closing.removeEventListener('abort', client.sever)
    }
  }
  throw failure
}

/** Keeps no state in its session, so that a pooler may share that between transactions. */
class PostgresConnection implements Connection {
  #inTransaction = false

  constructor(private readonly client: PostgresClient) {}

  get isUsable(): boolean {
    return this.client.isOpen
  }

  query(sql: string, timeoutMs: number): Promise<Answer> {
    if (this.#inTransaction) return this.#send(sql, timeoutMs)
    // Statements that are sent together make one transaction.
    return this.#send(`${ONLY_ON_A_PRIMARY}; ${timeLimit(timeoutMs)}; ${sql}`, timeoutMs)
  }

  async begin(kind: TransactionKind, timeoutMs: number): Promise<void> {
    this.#inTransaction = true
    await this.#send(`${BEGIN[kind]}; ${timeLimit(timeoutMs)}`, timeoutMs)
  }

  async end(how: 'commit' | 'rollback', timeoutMs: number): Promise<void> {
    this.#inTransaction = false
    await this.#send(how, timeoutMs)
  }

  close(): Promise<void> {
    return this.client.close()
  }

  async #send(sql: string, timeoutMs: number): Promise<Answer> {
    try {
      return await within(timeoutMs, this.client.query(sql), this.client.sever)
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException
      if (code === CANCELLED) throw new StoreFault('ETIMEDOUT', 'a query took too long')
      if (code !== REFUSED_BY_STANDBY) throw error
      // The next connection may land on the primary.
      this.client.sever()
      throw new StoreFault('ESTANDBY', 'it is a standby, which may not know of the latest bans')
    }
  }
}

function timeLimit(timeoutMs: number): string {
  return `set local statement_timeout = ${timeoutMs - SERVER_MARGIN_MS}`
}
