import { PostgreSqlKnexDialect, PostgreSqlPlatform } from '@mikro-orm/postgresql'
import type { Backend } from '../driver.js'
import { createOrm, type EntityManager } from '../orm.js'
import type { Driver } from './client.js'
import { PostgresConnection } from './connection.js'
import { hintFor } from './hints.js'
import { Primary } from './primary.js'
import { readPostgresUrl } from './url.js'

export function postgresBackend(url: string): Backend & { primary: Primary } {
  const targets = readPostgresUrl(url)
  const orm = createOrm({ Platform: PostgreSqlPlatform, KnexDialect: PostgreSqlKnexDialect })
  // The `pg` that comes bundled with the ORM.
  const driver: Driver = (orm.em as EntityManager).getKnex().client._driver()
  const primary = new Primary(driver, targets)
  const hint = (error: Error): string | undefined => hintFor(error, primary.isKeptWaiting)
  return {
    dialect: 'postgres',
    orm,
    primary,
    allowsManyConnections: true,
    connect: async (closing) => new PostgresConnection(await primary.connect(closing), primary),
    hasFailedOver: () => primary.hasFailedOver,
    serverId: () => primary.serverId,
    onFailover: (listener) => primary.onFailover(listener),
    close: () => primary.close(),
    hintFor: hint,
    adviceFor: (error) => hint(error) ?? 'check the URL, and that PostgreSQL is running'
  }
}
