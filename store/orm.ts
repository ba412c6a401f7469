// Sets MikroORM up to build our queries, with no pool of its own and no effect on a host.
import { Configuration, type DriverException, MikroORM, type Options } from '@mikro-orm/core'
import {
  AbstractSqlConnection,
  AbstractSqlDriver,
  type AbstractSqlPlatform,
  type EntityManager,
  type Knex
} from '@mikro-orm/sqlite'
import { ApiKeyEntity } from '../entities/api-key.js'
import { BannedTokenEntity } from '../entities/banned-token.js'
import { ChangeEntity, RevisionEntity } from '../entities/change.js'
import { JoinKeyEntity } from '../entities/join-key.js'
import type { Dialect } from '../entities/migrations/index.js'
import { TrustEntity } from '../entities/trust.js'
import { UserEntity } from '../entities/user.js'
import type { Answer } from './driver.js'

export type { EntityManager }

/** Where an entity manager sends its SQL. It travels as the transaction context. */
export interface Channel {
  dialect: Dialect
  send: (sql: string, values: readonly unknown[]) => Promise<Answer>
}

export function dialectOf(em: EntityManager): Dialect {
  return (em.getTransactionContext() as Channel).dialect
}

interface SqlFlavour {
  Platform: new () => AbstractSqlPlatform
  KnexDialect: unknown
}

function ignore(): void {}

class GuestConfiguration extends Configuration {}
// The ORM's own sync() writes MIKRO_ORM_COLORS into the host's environment.
Object.defineProperty(GuestConfiguration.prototype, 'sync', { value: ignore })

/**
 * The ORM builds queries and maps rows, and a connection runs them. Knex's pool would hide whether
 * time goes on connecting or on a query, and its SQLite client guesses a query's kind from users'
 * text.
 */
abstract class ChannelConnection extends AbstractSqlConnection {
  getDefaultClientUrl(): string {
    return ''
  }

  override async execute<Result>(
    query: string | Knex.QueryBuilder | Knex.Raw,
    params: unknown[] = [],
    method: 'all' | 'get' | 'run' = 'all',
    channel?: Channel
  ): Promise<Result> {
    if (channel === undefined) throw new Error('a query was made outside a dedicated connection')
    const { sql, bindings } =
      typeof query === 'string' ? { sql: query, bindings: params } : query.toSQL()
    const answer = await channel.send(sql, bindings)
    return this.transformRawResult(answer, method)
  }

  protected transformRawResult<Result>({ rows, changed }: Answer, method: string): Result {
    if (method === 'all') return rows as Result
    if (method === 'get') return rows[0] as Result
    return { affectedRows: changed, row: rows[0], rows } as Result
  }
}
// The ORM's own version rewrites knex for the whole process, a host's knex included.
Object.defineProperty(ChannelConnection.prototype, 'patchKnexClient', { value: ignore })

function driverFor({ Platform, KnexDialect }: SqlFlavour): unknown {
  class DialectConnection extends ChannelConnection {
    createKnex(): void {
      this.client = this.createKnexClient(KnexDialect as string)
      this.connected = true
    }

    /** With no `connection`, knex opens no pool. */
    protected override getKnexOptions(client: string): Knex.Config {
      return { client, useNullAsDefault: true }
    }
  }
  return class extends AbstractSqlDriver {
    constructor(config: Configuration) {
      super(config, new Platform(), DialectConnection, [])
    }

    /** A connection goes by the kind of an error, which the ORM's wrapper would hide. */
    override convertException(error: Error): DriverException {
      return error
    }
  }
}

/** By hand, because MikroORM.init() loads the host's .env and obeys its MIKRO_ORM_* variables. */
export function createOrm(flavour: SqlFlavour): MikroORM {
  const orm = new MikroORM(
    new GuestConfiguration({
      driver: driverFor(flavour),
      dbName: 'fleet-auth',
      entities: [
        UserEntity,
        BannedTokenEntity,
        ChangeEntity,
        RevisionEntity,
        JoinKeyEntity,
        ApiKeyEntity,
        TrustEntity
      ],
      // Under the default name, a host's RequestContext would hand us the host's database.
      contextName: 'fleet-auth',
      allowGlobalContext: true,
      ensureDatabase: false,
      logger: ignore
    } as Options)
  )
  orm.discoverEntitiesSync()
  orm.em.getPlatform().init(orm)
  return orm
}
