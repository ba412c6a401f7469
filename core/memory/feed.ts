import type { FleetAuthError } from '../errors.js'

/** Something that caches by name, and must hear of changes. */
export interface Follower {
  forget: (name: string) => void
  forgetAll: () => void
}

export interface FeedListener extends Follower {
  /** A part of a long read has arrived, so the source is not silent. */
  progress: () => void
}

export interface FeedRead {
  /** How far behind the source itself was when it was asked. A database is never behind. */
  ageMs: number
  /** The feed has lost its cursor, and may now be behind it. Earlier reads count for nothing. */
  hasRestarted: boolean
  /** Set where the source answered from an outage grace of its own. */
  outage?: FleetAuthError | undefined
}

/** Where a process learns what has changed: a replica's database, or a checker's server. */
export interface ChangeFeed {
  /** Tells the listener of each change since the last read. The lease makes one call at a time. */
  read: (listener: FeedListener) => Promise<FeedRead>
  /** False for a failure that will not pass by itself, such as a refusal of our credentials. */
  isOutage: (error: unknown) => error is FleetAuthError
  /** The error for a read that has had no answer. */
  silence: () => FleetAuthError
}
