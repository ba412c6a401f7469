import { Configuration, MikroORM, type Options } from '@mikro-orm/core'
import type { EntityManager } from '@mikro-orm/sqlite'
import { BannedTokenEntity } from '../../entities/banned-token.js'
import { ChangeEntity } from '../../entities/change.js'
import type { Dialect } from '../../entities/migrations/index.js'
import { RevisionEntity } from '../../entities/revision.js'
import { UserEntity } from '../../entities/user.js'

export type { EntityManager }

/** One ORM with a single connection, which it opens again when it is lost. */
export interface Link {
  orm: MikroORM
  /** Gives up on a connection that has gone silent. */
  sever: () => void
}

export interface Backend {
  dialect: Dialect
  /** False where a second connection would see a database of its own. */
  allowsManyLinks: boolean
  connect: () => Link
}

class GuestConfiguration extends Configuration {}
// The ORM's own sync() writes MIKRO_ORM_COLORS into the host's environment.
Object.defineProperty(GuestConfiguration.prototype, 'sync', { value: ignore })

function ignore (): void {}

/** Builds the ORM by hand, because MikroORM.init() loads the host's .env and obeys its MIKRO_ORM_* variables. */
export function createOrm (options: Options): MikroORM {
  const orm = new MikroORM(new GuestConfiguration({
    ...options,
    entities: [UserEntity, BannedTokenEntity, ChangeEntity, RevisionEntity],
    // Under the default name, a host's RequestContext would hand us the host's database.
    contextName: 'fleet-auth',
    allowGlobalContext: true,
    ensureDatabase: false,
    logger: ignore,
    pool: { min: 1, max: 1, ...options.pool },
    // Knex prints failed queries, which hold hashes.
    driverOptions: { ...options.driverOptions, log: { warn: ignore, error: ignore, deprecate: ignore, debug: ignore } }
  }))
  orm.discoverEntitiesSync()
  orm.em.getPlatform().init(orm)
  return orm
}
