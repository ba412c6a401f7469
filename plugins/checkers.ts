// Answers checkers: which users have changed, and which tokens are valid. No checker is tracked.
import { hash } from 'node:crypto'
import type { Acceptance, ChangesReply, Refusal, VerdictsReply } from '../core/api/checker.js'
import { FleetAuthError, type FleetAuthErrorCode } from '../core/errors.js'
import { tokenError } from '../core/tokens/claims.js'
import { nextNoteAt } from '../core/users/last-seen.js'
import type { Position } from '../store/recent-changes.js'
import { definePlugin } from './define-plugin.js'

export interface Checkers {
  changes: (cursor: string | undefined) => Promise<ChangesReply>
  verdicts: (cursor: string | undefined, tokens: string[]) => Promise<VerdictsReply>
}

/** Leaves a checker most of its lease. However many ask, it makes 50 queries a second at most. */
const MAX_AGE_MS = 20
/** No change ends a refusal. A revoked token stays so, but another replica may know a new key. */
const REFUSAL_HOLDS_MS: Partial<Record<FleetAuthErrorCode, number>> = {
  token_invalid: 1000,
  token_expired: 1000,
  token_revoked: 60_000
}
const MINUTE_MS = 60_000

export default definePlugin('checkers', async (app) => {
  const { fleetDatabase: database, fleetTokens: tokens, fleetJwt: jwt } = app
  const { feed, lease } = app.fleetWrites

  /** Other keys, or another database server, make verdicts wrong with no change row. */
  function fingerprint(): string {
    return hash('sha256', jwt.fingerprint + database.serverId()).slice(0, 24)
  }

  function knownPosition(cursor = ''): Position | undefined {
    const [itsFingerprint, revision, id = ''] = cursor.split('.')
    const position = { revision: Number(revision), id }
    return itsFingerprint === fingerprint() && feed.recent.has(position) ? position : undefined
  }

  /** The cursor may be from a replica that has read more than this one. */
  async function reach(cursor: string | undefined, maxAgeMs?: number): Promise<void> {
    await lease.hold(maxAgeMs)
    if (cursor !== undefined && !knownPosition(cursor)) await lease.catchUp()
  }

  async function accept(token: string): Promise<Acceptance> {
    const claims = await tokens.check(token)
    const ending = await tokens.endingOf(claims)
    const cached = await tokens.cachedUser(claims.user)
    const now = Date.now()
    if (cached === undefined || ending.at <= now) throw tokenError(ending.fault)
    // Spread out, so that a fleet that came together is not asked about together.
    const askAgainMs = Math.max(0, nextNoteAt(cached) - now) + Math.random() * MINUTE_MS
    return {
      user: claims.user,
      agent_id: claims.agentId,
      group: claims.group,
      scope: claims.scope,
      token_id: claims.tokenId,
      expires: claims.expires,
      holds_ms: ending.at - now,
      ends_as: `token_${ending.fault}`,
      ask_again_ms: Math.ceil(askAgainMs)
    }
  }

  function refuse(error: unknown): Refusal {
    if (!(error instanceof FleetAuthError)) throw error
    const { code, message } = error
    return { error: code, message, holds_ms: REFUSAL_HOLDS_MS[code] ?? 0 }
  }

  app.decorate('fleetCheckers', {
    async changes(cursor) {
      const arrived = performance.now()
      await reach(cursor, MAX_AGE_MS)
      const { recent } = feed
      const unread = lease.outage ? feed.changedHere : []
      const position = knownPosition(cursor)
      const users = position && [...recent.usersAfter(position), ...unread]
      return {
        age_ms: Math.max(0, lease.ageAt(arrived)),
        cursor: [fingerprint(), recent.newest?.revision, recent.newest?.id].join('.'),
        changed: users ? [...new Set(users)] : null
      }
    },

    async verdicts(cursor, given) {
      const arrived = performance.now()
      await reach(cursor)
      // Before the verdicts, which a later read would not vouch for.
      const age = Math.max(0, lease.ageAt(arrived))
      const knowsCursor = knownPosition(cursor) !== undefined
      const verdicts = await Promise.all(given.map((token) => accept(token).catch(refuse)))
      return { age_ms: age, knows_cursor: knowsCursor, verdicts }
    }
  })
})
