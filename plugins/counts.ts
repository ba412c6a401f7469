// Counts the fleet, once for all who ask at a time: GET /fleet and the gauges.
import { SharedReading } from '../core/memory/shared-reading.js'
import type { FleetSummary } from '../core/types.js'
import { type ActivityCounts, gaugesOf, type GroupGauges, summaryOf } from '../core/users/counts.js'
import { within } from '../store/driver.js'
import { countGroup, countActivity } from '../store/queries/activity-counts.js'
import { type DatedUserCounts, countAllUsers } from '../store/queries/user-counts.js'
import { definePlugin } from './define-plugin.js'

export interface FleetCounts {
  summary: () => Promise<FleetSummary>
  /** Never rejects. It gives none where the database has not given recent ones in time. */
  gauges: () => Promise<GroupGauges[]>
}

/** Up to this size, a fleet is counted anew for each summary. */
const SMALL_FLEET = 50_000
const RENEW_ACTIVITY_AFTER_MS = 45_000
const MAX_ACTIVITY_AGE_MS = 90_000
/** Half of the time that Prometheus gives a scrape by default. */
const MAX_WAIT_MS = 5000

export default definePlugin('counts', async (app) => {
  const database = app.fleetDatabase
  let remembered: DatedUserCounts | undefined

  const userCounts = new SharedReading(async () => {
    const totals = await countAllUsers(database, remembered)
    remembered = totals.users > SMALL_FLEET ? totals : undefined
    return totals
  })
  const activityCounts = new SharedReading(async () => {
    const { largest } = await userCounts.fresh()
    return countActivity(database.list, [...largest.keys()])
  })

  /** Only a caller starts a renewal, so a process that nobody asks does nothing. */
  async function recentActivity(): Promise<ActivityCounts> {
    const recent = activityCounts.within(RENEW_ACTIVITY_AFTER_MS)
    if (recent !== undefined) return recent
    const renewed = activityCounts.current()
    // The connection logs a failure.
    renewed.catch(() => {})
    return activityCounts.within(MAX_ACTIVITY_AGE_MS) ?? renewed
  }

  const summaries = new SharedReading(async () => {
    const totals = await userCounts.fresh()
    const activity = await (totals.users > SMALL_FLEET ? recentActivity() : activityCounts.fresh())
    // A group may have become one of the largest since.
    for (const group of totals.largest.keys()) {
      if (activity.byGroup.has(group)) continue
      activity.byGroup.set(group, await countGroup(database.list, group))
    }
    return summaryOf(totals, activity)
  })

  app.decorate('fleetCounts', {
    // A copy, as a host may change what it is given.
    summary: async () => structuredClone(await summaries.fresh()),
    gauges: () => within(MAX_WAIT_MS, recentActivity()).then(gaugesOf, () => [])
  })
})
