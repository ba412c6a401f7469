import fp from 'fastify-plugin'
import { isExpired } from '../core/claims.js'
import { clearedUntil } from '../core/clearance.js'
import { isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { checkText, surrogateProblem } from '../core/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/paging.js'
import type { BannedToken, Page } from '../core/types.js'
import type { Actor } from '../store/ledger.js'
import { listBans } from '../store/queries/banned-tokens.js'
import { clearanceOf } from '../store/queries/clearances.js'

/** Single banned tokens, by their verified `jti`, so that no other spelling of one passes. */
export interface Blacklist {
  /** Rejects with 404 where the token is not valid now. */
  ban: (token: unknown, by: Actor, action?: 'token.ban' | 'token.revoke') => Promise<void>
  page: (query: UncheckedPageQuery) => Promise<Page<BannedToken>>
}

declare module 'fastify' {
  interface FastifyInstance {
    fleetBlacklist: Blacklist
  }
}

function notBannable(why: string): FleetAuthError {
  return new FleetAuthError('token_not_found', `There is nothing to ban: ${why}.`)
}

export default fp(
  async (app) => {
    const { fleetDatabase: database, fleetChanges: changes, fleetJwt: jwt } = app

    app.decorate('fleetBlacklist', {
      async ban(token, by, action = 'token.ban') {
        const claims = jwt.read(checkText('token', token, surrogateProblem))
        if (claims === undefined) {
          throw notBannable('the token is malformed, or was not issued here')
        }
        if (isExpired(claims)) throw notBannable('the token has expired')

        const { user: userName, tokenId: jti } = claims
        await changes.revoke(by, {
          users: [userName],
          bannedTokens: [jti],
          decide(ledger) {
            const user = ledger.users.get(userName)
            const hasEnded = clearedUntil(claims, user && clearanceOf(user)) <= Date.now()
            if (hasEnded) throw notBannable('the token ended with a change to its user')
            if (ledger.bannedTokens.get(jti)) throw notBannable('the token is already banned')
            ledger.bannedTokens.set(jti, {
              jti,
              userName,
              expiresAt: isoTime(claims.expires * 1000)
            })
            ledger.record(action, userName)
          }
        })
      },

      async page(query) {
        const rows = await readPage(
          query,
          (after = '', limit) => database.list.run((em) => listBans(em, after, limit)),
          (row) => row.jti
        )
        return mapPage(rows, ({ jti, userName, expiresAt }) => ({
          tokenId: jti,
          user: userName,
          expiresAt: new Date(expiresAt)
        }))
      }
    })
  },
  {
    name: 'fleet-auth-blacklist',
    dependencies: ['fleet-auth-database', 'fleet-auth-changes', 'fleet-auth-jwt']
  }
)
