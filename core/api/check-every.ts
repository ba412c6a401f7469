// The header in which a login's reply says how often the agent should check its token, in seconds.
import { DAY } from '../options/duration.js'

export const CHECK_EVERY_HEADER = 'fleet-check-every'
export const MAX_CHECK_EVERY = DAY
export const USUAL_CHECK_EVERY = 60

const USERS_AT_USUAL_PACE = 25_000
/** A larger fleet gets the same 15 minutes. */
export const USERS_AT_SLOWEST_PACE = 15 * USERS_AT_USUAL_PACE

/** Keeps the whole fleet's checks a second constant while it grows. */
export function checkEveryFor(users: number): number {
  const paced = Math.min(Math.max(users, USERS_AT_USUAL_PACE), USERS_AT_SLOWEST_PACE)
  return Math.round((USUAL_CHECK_EVERY * paced) / USERS_AT_USUAL_PACE)
}

/** What no server would send counts as absent, as it is from an older server. */
export function checkEveryIn(header: unknown): number {
  const seconds = /^\d+$/.test(String(header)) ? Number(header) : 0
  return seconds >= 1 && seconds <= MAX_CHECK_EVERY ? seconds : USUAL_CHECK_EVERY
}
