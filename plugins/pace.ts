// How often agents are told to check their tokens. With `auto` that follows the number of users,
// which is counted at the start, and again in the background when there are logins after a change.
// No login waits for a count, and there is no timer, so an idle process counts nothing.
import { checkEveryFor, USERS_AT_SLOWEST_PACE, USUAL_CHECK_EVERY } from '../core/api/check-every.js'
import type { Config } from '../core/options/config.js'
import { countUsersUpTo } from '../store/queries/user-counts.js'
import { definePlugin } from './define-plugin.js'

export interface Pace {
  /** In seconds, from memory. */
  checkEvery: () => number
}

/** A larger fleet takes longer to count, so the pause between counts is from 3 to 45 seconds. */
const COUNTS_PER_INTERVAL = 20

export default definePlugin<Config>('pace', async (app, { agentCheckEvery }) => {
  if (agentCheckEvery !== 'auto') {
    app.decorate('fleetPace', { checkEvery: () => agentCheckEvery })
    return
  }
  const { recent } = app.fleetWrites.feed
  let seconds = USUAL_CHECK_EVERY
  /** The newest change that the last good count is sure to show. */
  let countedChange: string | undefined
  let pausedUntil = 0

  async function count(): Promise<void> {
    const change = recent.newest?.id
    pausedUntil = Infinity
    try {
      const { lastSeen } = app.fleetDatabase
      seconds = checkEveryFor(await lastSeen.run((em) => countUsersUpTo(em, USERS_AT_SLOWEST_PACE)))
      countedChange = change
    } catch {
      // The connection logs the failure, and the pace stays as it is until the next count.
    }
    pausedUntil = performance.now() + (seconds * 1000) / COUNTS_PER_INTERVAL
  }

  // Awaited, as the whole fleet may log in right after a start.
  await count()
  app.decorate('fleetPace', {
    checkEvery() {
      if (recent.newest?.id !== countedChange && performance.now() >= pausedUntil) count()
      return seconds
    }
  })
})
