// Carries bans and revocations over from the database that a restore replaces. That old one is only
// read, and may be opened with `skipMigrations`, as may both for a comparison. Nothing else may
// write to either meanwhile.
//
// Both functions go through the tables a page at a time. Each page is kept in a transaction of its
// own, with its audit rows, and what is already kept is skipped. So a second run finishes it.
import { CLOCK_ERROR_MS, isoTime } from '../../core/clock.js'
import { trustIdOf } from '../../core/users/trust-names.js'
import { ApiKeyEntity } from '../../entities/api-key.js'
import { BannedTokenEntity } from '../../entities/banned-token.js'
import { JoinKeyEntity } from '../../entities/join-key.js'
import { UserEntity } from '../../entities/user.js'
import { NO_HURRY } from '../connection.js'
import type { Database } from '../database.js'
import { ReplicaWait } from '../replica-wait.js'
import { appendChanges, lockRevision, type Write } from '../writes/transaction.js'
import { type Actor, UnitOfWork } from '../writes/unit-of-work.js'
import { type Histories, historiesOf } from './history.js'
import { pairsOf } from './tables.js'
import { outcomeOfTrusts } from './trusts.js'
import { ifBehindTrust, needsHistory, outcomeOf, type UserDifference } from './users.js'

/** How many of each the backup lacks. */
export interface Kept {
  bans: number
  /** Users that are not banned, but whose tokens were ended since. Those stay ended. */
  endedTokens: number
  bannedTokens: number
  joinKeys: number
  apiKeys: number
  /** Changed or deleted since. */
  trusts: number
}

export interface SomeUsers {
  count: number
  /** The first few. */
  names: string[]
}

export interface Differences extends Record<UserDifference, SomeUsers> {
  toKeep: Kept
}

interface Step extends Write<void> {
  /** The console's sessions are not counted. */
  counts?: keyof Kept | undefined
  ban?: Pick<Actor, 'reason' | 'batch'>
}

type OnDifference = (difference: UserDifference, name: string) => void

const FIRST_NAMES = 5
/** For the audit rows that have no reason of their own. */
const REASON = 'Kept through a restore'

export async function compareWithBackup(old: Database, restored: Database): Promise<Differences> {
  const none = (): SomeUsers => ({ count: 0, names: [] })
  const users = {
    comeBack: none(),
    lost: none(),
    olderPassword: none(),
    comeBackBanned: none(),
    bannedAgain: none()
  }
  const pages = plan(old, restored, (difference, name) => {
    if (users[difference].count++ < FIRST_NAMES) users[difference].names.push(name)
  })
  return { ...users, toKeep: await count(pages) }
}

export async function keepBans(old: Database, restored: Database, by: Actor): Promise<Kept> {
  const { write } = restored
  const store = (steps: Step[]): Promise<void> => {
    return write.transaction(
      'write',
      async (em) => {
        const latest = await lockRevision(em, write.dialect)
        const unit = await UnitOfWork.load(em, steps)
        for (const { ban, decide } of steps) unit.attempt({ ...by, reason: REASON, ...ban }, decide)
        await unit.store(em)
        await appendChanges(em, latest, unit.changes)
      },
      NO_HURRY
    )
  }
  const kept = await count(plan(old, restored), store)
  await new ReplicaWait(restored, true).wait()
  return kept
}

/** Marks the place in the audit trail at which the rows since the backup are missing. */
export function recordRestore({ write }: Database, by: Actor): Promise<void> {
  return write.transaction('write', async (em) => {
    const latest = await lockRevision(em, write.dialect)
    const unit = await UnitOfWork.load(em, [])
    unit.attempt(by, () => unit.record('backup.restore', null))
    await appendChanges(em, latest, unit.changes)
  })
}

async function count(
  pages: AsyncIterable<Step[]>,
  store?: (steps: Step[]) => Promise<void>
): Promise<Kept> {
  const kept = { bans: 0, endedTokens: 0, bannedTokens: 0, joinKeys: 0, apiKeys: 0, trusts: 0 }
  for await (const steps of pages) {
    if (steps.length > 0) await store?.(steps)
    for (const { counts } of steps) if (counts) kept[counts]++
  }
  return kept
}

async function* plan(
  old: Database,
  restored: Database,
  tell?: OnDifference
): AsyncGenerator<Step[]> {
  const histories = await historiesOf(old, restored)
  const { kept, versions } = await outcomeOfTrusts(old, restored, histories)
  yield [...kept].map(([name, row]): Step => {
    const decide = (unit: UnitOfWork): void => {
      unit.trusts.set(name, row)
      unit.record(row ? 'trust.update' : 'trust.delete', null, trustIdOf(name))
    }
    return { counts: 'trusts', trusts: [name], decide }
  })
  yield* planUsers(old, restored, { histories, versions, tell })
  yield* planTokens(old, restored)
  yield* planKeys(old, restored)
}

async function* planUsers(
  old: Database,
  restored: Database,
  {
    histories,
    versions,
    tell
  }: { histories: Histories; versions: Set<string>; tell?: OnDifference }
): AsyncGenerator<Step[]> {
  for await (const pairs of pairsOf(old, restored, UserEntity, 'name')) {
    const names = pairs.filter(needsHistory).map(({ key }) => key)
    const [inOld, inRestored] = [await histories.old(names), await histories.restored(names)]
    yield pairs.flatMap((pair): Step[] => {
      const name = pair.key
      const history = { old: inOld.get(name) ?? [], restored: inRestored.get(name) ?? [] }
      const { differences, row: changed } = outcomeOf(pair, history)
      const row = ifBehindTrust(changed ?? pair.restored, versions) ?? changed
      for (const difference of differences) tell?.(difference, name)
      if (row === undefined) return []
      const decide = (unit: UnitOfWork): void => {
        unit.users.set(name, row)
        if (pair.restored === undefined) unit.record('user.create', name)
        unit.record(row.active ? 'user.end_tokens' : 'user.ban', name)
      }
      if (row.active) return [{ counts: 'endedTokens', users: [name], decide }]
      const ban = { reason: row.banReason ?? REASON, batch: row.banBatch ?? undefined }
      return [{ counts: 'bans', users: [name], decide, ban }]
    })
  }
}

async function* planTokens(old: Database, restored: Database): AsyncGenerator<Step[]> {
  const longAgo = isoTime(Date.now() - CLOCK_ERROR_MS)
  for await (const pairs of pairsOf(old, restored, BannedTokenEntity, 'jti')) {
    yield pairs.flatMap(({ key, old: row, restored: known }): Step[] => {
      if (row === undefined || known || row.expiresAt <= longAgo) return []
      const decide = (unit: UnitOfWork): void => {
        unit.bannedTokens.set(key, row)
        unit.record('token.ban', row.userName)
      }
      return [{ counts: 'bannedTokens', bannedTokens: [key], decide }]
    })
  }
}

/** What was made with a revoked API key is revoked in its own row, and so is kept like the rest. */
async function* planKeys(old: Database, restored: Database): AsyncGenerator<Step[]> {
  for await (const pairs of pairsOf(old, restored, JoinKeyEntity, 'id')) {
    yield pairs.flatMap(({ key, old: row, restored: known }): Step[] => {
      if (!row?.revoked || known?.revoked) return []
      const decide = (unit: UnitOfWork): void => {
        unit.joinKeys.set(key, { ...(known ?? row), revoked: true })
        unit.record('key.revoke', null, key)
      }
      return [{ counts: 'joinKeys', joinKeys: [key], decide }]
    })
  }
  for await (const pairs of pairsOf(old, restored, ApiKeyEntity, 'id')) {
    yield pairs.flatMap(({ key, old: row, restored: known }): Step[] => {
      const { sessionOf } = known ?? row ?? {}
      // Signing out deletes a session's row.
      const isEnded = row ? row.revoked : Boolean(sessionOf)
      const kept = known ?? (sessionOf ? undefined : row)
      if (!isEnded || kept === undefined || known?.revoked) return []
      const decide = (unit: UnitOfWork): void => {
        unit.apiKeys.set(key, { ...kept, revoked: true })
        if (!sessionOf) unit.record('api_key.revoke', null, key)
      }
      return [{ counts: sessionOf ? undefined : 'apiKeys', apiKeys: [key], decide }]
    })
  }
}
