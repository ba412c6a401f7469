import { isoTime } from '../core/clock.js'
import { visibleJson } from '../core/text/look-alikes.js'
import { splitScopes } from '../core/users/groups-and-scopes.js'
import { Failure, fileProblem } from '../server/failure.js'
import { openDatabase } from '../store/database.js'
import { readSnapshot } from '../store/queries/import-export.js'
import type { UserWithKeys } from '../store/queries/rejoins.js'
import { hasKnownBan } from '../store/writes/bans.js'
import type { Invocation } from './commands/invocation.js'
import { existingDatabaseOf } from './existing-database.js'
import { OutputLost } from './failures.js'
import { EXPORT_FORMAT } from './import/export-format.js'

function lineOf(user: UserWithKeys, now: string): string {
  const inGrace = user.previousUntil && user.previousUntil > now
  const previous = { previous_password_hash: user.previousHash, previous_until: user.previousUntil }
  const ban = hasKnownBan(user) && {
    ban_at: user.banAt,
    ban_by: user.banBy,
    ban_reason: user.banReason ?? undefined,
    ban_batch: user.banBatch ?? undefined
  }
  // No token version is written, so no token outlives a restore.
  const record = {
    format: EXPORT_FORMAT,
    user: user.name,
    password_hash: user.passwordHash,
    active: user.active,
    created_at: user.createdAt,
    'agent-id': user.agentId ?? undefined,
    group: user.groupName ?? undefined,
    scopes: user.scopes ? splitScopes(user.scopes) : undefined,
    joined_with: user.joinedWith ?? undefined,
    earlier_keys: user.earlierKeys,
    ...ban,
    ...(inGrace && previous)
  }
  return visibleJson(record) + '\n'
}

export async function exportUsers({ io, settings }: Invocation): Promise<void> {
  const location = existingDatabaseOf(settings)

  let unwritable: unknown
  const write = (text: string): Promise<void> =>
    new Promise((resolve, reject) => {
      io.stdout.write(text, (error) => (error ? reject((unwritable = error)) : resolve()))
    })

  const database = await openDatabase(location, { mustExist: true })
  const now = isoTime()
  try {
    await readSnapshot(database, (users) => write(users.map((user) => lineOf(user, now)).join('')))
  } catch (error) {
    // Half a backup is no success.
    if ((unwritable as NodeJS.ErrnoException | undefined)?.code === 'EPIPE') throw new OutputLost()
    const cause =
      unwritable === undefined
        ? (error as Error).message
        : `Standard output failed (${fileProblem(unwritable)}).`
    throw new Failure(`the export is incomplete. ${cause}`)
  } finally {
    await database.close()
  }
}
