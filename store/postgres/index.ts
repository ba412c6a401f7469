import { PostgreSqlKnexDialect, PostgreSqlPlatform } from '@mikro-orm/postgresql'
import type { Backend } from '../connection.js'
import { createOrm, type EntityManager } from '../orm.js'
import type { Driver } from './client.js'
import { PostgresConnection } from './connection.js'
import { Primary } from './primary.js'
import { readPostgresUrl } from './url.js'

const ADVICE: Array<[codeOrMessage: RegExp, advice: string]> = [
  [/^42501 .*for schema/, 'let its role create tables, with GRANT CREATE ON SCHEMA'],
  [/^42501 /, 'grant its role that right, or use the role that owns the fleet_auth_* tables'],
  [/^3F000 /, 'create the schema in its search_path, and GRANT USAGE, CREATE on it to its role'],
  [/^3D000 /, 'create that database, or correct its name in the URL'],
  [/^ESTANDBY /, 'point the URL at the primary, or list all hosts'],
  [/^EOUTDATED /, 'stop the old primary, and let the new one take writes'],
  [/^ERIVALS /, 'stop the one that is not meant, or take it out of the URL'],
  [/startup parameter/, 'a pooler takes no "options": use ALTER ROLE ... SET instead'],
  [/no encryption/, 'add sslmode=verify-full to the URL, or allow this machine in pg_hba.conf'],
  [/^28|authentication/, 'check the user and password in the URL, and pg_hba.conf'],
  [/certificate|SSL|TLS|channel_binding/, 'check the host name and the TLS settings in the URL']
]

export function postgresBackend(url: string): Backend {
  const targets = readPostgresUrl(url)
  const orm = createOrm({ Platform: PostgreSqlPlatform, KnexDialect: PostgreSqlKnexDialect })
  // The `pg` that comes bundled with the ORM.
  const driver: Driver = (orm.em as EntityManager).getKnex().client._driver()
  const primary = new Primary(driver, targets)
  return {
    dialect: 'postgres',
    orm,
    allowsManyConnections: true,
    connect: async (closing) => new PostgresConnection(await primary.connect(closing), primary),
    hasFailedOver: () => primary.hasFailedOver,
    serverId: () => primary.serverId,
    onMove: (listener) => primary.onMove(listener),
    close: () => primary.close(),
    adviceFor({ code, message }) {
      const [, advice] = ADVICE.find(([pattern]) => pattern.test(`${code} ${message}`)) ?? []
      return advice ?? 'check the URL, and that PostgreSQL is running'
    }
  }
}
