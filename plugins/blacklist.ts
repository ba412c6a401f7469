import fp from 'fastify-plugin'
import { BannedTokenEntity, type BannedTokenRow } from '../entities/banned-token.js'
import { Memo, type Reader } from '../store/memo.js'
import type { Actor } from '../store/changes.js'
import { CLOCK_ERROR_MS, isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { checkText, surrogateProblem } from '../core/fields.js'
import type { Config } from '../core/config.js'
import { readPage, type UncheckedPageQuery } from '../core/paging.js'
import type { Page } from '../core/types.js'
import { isExpired, secretBehind } from './tokens.js'
import { findUser } from '../store/queries/users.js'
import { standingOf } from './standings.js'

/** Single banned tokens, by their verified `jti`, so that no other spelling of one passes. */
export interface Blacklist {
  /** The ids of a user's banned tokens. Hold the lease first. */
  bannedIds: Reader<ReadonlySet<string>>
  /** Rejects with 404 where the token is not valid now. */
  ban: (token: unknown, by: Actor, action?: 'token.ban' | 'token.revoke') => Promise<void>
  page: (query: UncheckedPageQuery) => Promise<Page<BannedTokenRow>>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetBlacklist: Blacklist
  }
}

const NONE: ReadonlySet<string> = new Set()
const MAX_REMEMBERED_IDS = 500_000

/** An entry outlives its token, because a clock that says "expired" may be ahead. */
export function obsoleteExpiry(): string {
  return isoTime(Date.now() - CLOCK_ERROR_MS)
}

function notBannable(why: string): FleetAuthError {
  return new FleetAuthError('token_not_found', `There is nothing to ban: ${why}.`)
}

export default fp<Config>(
  async (app, config) => {
    const { fleetDatabase: database, fleetChanges: changes, fleetJwt: jwt } = app
    const memo = new Memo<ReadonlySet<string>>({
      max: config.cacheSize,
      maxSize: config.cacheSize + MAX_REMEMBERED_IDS,
      sizeCalculation: (ids) => ids.size + 1
    })
    changes.lease.follow(memo)

    app.decorate('fleetBlacklist', {
      bannedIds: memo.reader(async (names) => {
        const rows = await database.lookup.run((em) =>
          em
            .qb(BannedTokenEntity)
            .select(['jti', 'userName'])
            .where({ userName: { $in: names }, expiresAt: { $gt: obsoleteExpiry() } })
            .execute<BannedTokenRow[]>()
        )
        const banned = new Map<string, Set<string>>()
        for (const { userName, jti } of rows)
          banned.set(userName, (banned.get(userName) ?? new Set<string>()).add(jti))
        return new Map(names.map((name) => [name, banned.get(name) ?? NONE]))
      }),

      async ban(token, by, action = 'token.ban') {
        const claims = jwt.read(checkText('token', token, surrogateProblem))
        if (claims === undefined)
          throw notBannable('the token is malformed, or was not issued here')
        if (isExpired(claims)) throw notBannable('the token has expired')

        await changes.revoke(by, async (em, record) => {
          const user = await findUser(em, claims.user)
          if (secretBehind(claims, user && standingOf(user)) === undefined)
            throw notBannable('the token ended with a change to its user')
          if ((await em.count(BannedTokenEntity, { jti: claims.tokenId })) > 0)
            throw notBannable('the token is already banned')
          await em.insert(BannedTokenEntity, {
            jti: claims.tokenId,
            userName: claims.user,
            expiresAt: isoTime(claims.expires * 1000)
          })
          record(action, claims.user)
        })
      },

      page: (query) =>
        readPage(
          query,
          (after = '', limit) =>
            database.list.run((em) =>
              em
                .qb(BannedTokenEntity)
                .where({ jti: { $gt: after }, expiresAt: { $gt: isoTime() } })
                .orderBy({ jti: 'asc' })
                .limit(limit)
                .execute<BannedTokenRow[]>()
            ),
          (row) => row.jti
        )
    })
  },
  {
    name: 'fleet-auth-blacklist',
    dependencies: ['fleet-auth-database', 'fleet-auth-changes', 'fleet-auth-jwt']
  }
)
