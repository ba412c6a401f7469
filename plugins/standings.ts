import fp from 'fastify-plugin'
import { UserEntity, type UserRow } from '../entities/user.js'
import { type Fetch, Memo, type Reader } from '../store/memo.js'
import type { Account, Secret } from '../core/gate.js'
import type { Config } from '../core/config.js'
import { isFastHash } from '../core/hashes.js'

/** What logins and token checks need to know of a user. */
export interface Standing extends Account {
  agentId: string | undefined
  /** The current password and, during a rotation, the old one, each with the generation of its tokens. */
  secrets: Array<Secret & { generation: string }>
}

/** Hold the lease before calling either. */
export interface Standings {
  forLogin: Reader<Standing>
  /** Has its own queue, out of reach of a flood of unknown names. */
  forToken: Reader<Standing>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetStandings: Standings
  }
}

export function standingOf(row: UserRow): Standing {
  const secrets: Standing['secrets'] = [
    {
      hash: row.passwordHash,
      unguessable: isFastHash(row.passwordHash),
      generation: row.generation
    }
  ]
  if (row.previousHash && row.previousGeneration && row.previousUntil) {
    secrets.push({
      hash: row.previousHash,
      unguessable: isFastHash(row.previousHash),
      generation: row.previousGeneration,
      until: Date.parse(row.previousUntil)
    })
  }
  return { name: row.name, active: row.active, agentId: row.agentId ?? undefined, secrets }
}

export default fp<Config>(
  async (app, config) => {
    const memo = new Memo<Standing>({ max: config.cacheSize })
    const fetch: Fetch<Standing> = async (names) => {
      const rows = await app.fleetDatabase.lookup.run((em) =>
        em
          .qb(UserEntity)
          .where({ name: { $in: names } })
          .execute<UserRow[]>()
      )
      return new Map(rows.map((row) => [row.name, standingOf(row)]))
    }

    app.fleetChanges.lease.follow(memo)
    app.decorate('fleetStandings', { forLogin: memo.reader(fetch), forToken: memo.reader(fetch) })
  },
  { name: 'fleet-auth-standings', dependencies: ['fleet-auth-database', 'fleet-auth-changes'] }
)
