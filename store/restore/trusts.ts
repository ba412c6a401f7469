// Decides what a restore does to trusts. Any change may have narrowed a trust or withdrawn a key,
// so one that was changed or deleted since the backup stays as it is now.
import { isDeepStrictEqual } from 'node:util'
import { trustIdOf } from '../../core/users/trust-names.js'
import { TrustEntity, type TrustRow } from '../../entities/trust.js'
import type { Database } from '../database.js'
import type { Histories } from './history.js'
import { pairsOf } from './tables.js'

export interface TrustsOutcome {
  /** By name, the row to store in place of the backup's. Undefined deletes it. */
  kept: Map<string, TrustRow | undefined>
  /** Of all the trusts that there will be. */
  versions: Set<string>
}

export async function outcomeOfTrusts(
  old: Database,
  restored: Database,
  histories: Histories
): Promise<TrustsOutcome> {
  const outcome: TrustsOutcome = { kept: new Map(), versions: new Set() }
  for await (const pairs of pairsOf(old, restored, TrustEntity, 'name')) {
    for (const { key: name, old: now, restored: then } of pairs) {
      if (then === undefined) continue
      // The old database may also be a new and empty one, which has deleted nothing.
      const isKept = !isDeepStrictEqual(now, then) && (await histories.isOldNewer(trustIdOf(name)))
      if (isKept) outcome.kept.set(name, now)
      const row = isKept ? now : then
      if (row !== undefined) outcome.versions.add(row.version)
    }
  }
  return outcome
}
