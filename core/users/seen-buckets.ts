// The spans by which the fleet's summary counts users: how long ago each was last seen.
import type { FleetSummary } from '../types.js'

export type SeenBucket = keyof FleetSummary['seen']

export const SEEN_BUCKETS: readonly SeenBucket[] = ['hour', 'day', 'week', 'earlier', 'never']

/** How far back each of the first three buckets reaches. */
export const SEEN_SPANS_MS = [1, 24, 7 * 24].map((hours) => hours * 3600_000)

export const SEEN_LABELS: Record<SeenBucket, string> = {
  hour: 'In the last hour',
  day: '1 to 24 hours ago',
  week: '1 to 7 days ago',
  earlier: 'Over 7 days ago',
  never: 'Never'
}
