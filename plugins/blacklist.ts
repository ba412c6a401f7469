import { checkText, surrogateProblem } from '../core/api/fields.js'
import { mapPage, readPage, type UncheckedPageQuery } from '../core/api/paging.js'
import { isoTime } from '../core/clock.js'
import { FleetAuthError } from '../core/errors.js'
import { isExpired } from '../core/tokens/claims.js'
import { validUntil } from '../core/tokens/cached-user.js'
import type { BannedToken, Page } from '../core/types.js'
import { listBans } from '../store/queries/banned-tokens.js'
import { cachedUserOf } from '../store/queries/cached-users.js'
import type { Actor } from '../store/writes/unit-of-work.js'
import { definePlugin } from './define-plugin.js'

/** Single banned tokens, by their verified `jti`, so that no other spelling of one passes. */
export interface Blacklist {
  /** Rejects with 404 where the token is not valid now. */
  ban: (token: unknown, by: Actor, action?: 'token.ban' | 'token.revoke') => Promise<void>
  page: (query: UncheckedPageQuery) => Promise<Page<BannedToken>>
}

function notBannable(why: string): FleetAuthError {
  return new FleetAuthError('token_not_found', `There is nothing to ban: ${why}.`)
}

export default definePlugin('blacklist', async (app) => {
  const { fleetDatabase: database, fleetWrites: writes, fleetJwt: jwt } = app

  app.decorate('fleetBlacklist', {
    async ban(token, by, action = 'token.ban') {
      const claims = jwt.read(checkText('token', token, surrogateProblem))
      if (claims === undefined) {
        throw notBannable('the token is malformed, or was not issued here')
      }
      if (isExpired(claims)) throw notBannable('the token has expired')

      const { user: userName, tokenId: jti } = claims
      await writes.commitAndWait(by, {
        users: [userName],
        bannedTokens: [jti],
        decide(unit) {
          const user = unit.users.get(userName)
          const hasEnded = validUntil(claims, user && cachedUserOf(user)) <= Date.now()
          if (hasEnded) throw notBannable('the token ended with a change to its user')
          if (unit.bannedTokens.get(jti)) throw notBannable('the token is already banned')
          unit.bannedTokens.set(jti, { jti, userName, expiresAt: isoTime(claims.expires * 1000) })
          unit.record(action, userName)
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
})
