// `fleet-auth restore DIR`: puts a backup in place, and keeps the bans that were made since.
//
// All is checked and prepared before the question. After it the bans are kept, then the files are
// written, and the database comes last. Each step can be repeated, so a second run finishes one
// that was killed.
import { FleetAuthError, OptionError } from '../../core/errors.js'
import { Failure, fileProblem } from '../../server/failure.js'
import { databaseOf } from '../../server/settings/index.js'
import { isPostgresUrl } from '../../store/database.js'
import { forgetUptime } from '../../store/queries/uptime.js'
import { compareWithBackup, keepBans, recordRestore } from '../../store/restore/index.js'
import { lostSinceBackup } from '../../store/restore/lost.js'
import { systemUser } from '../commands/admin-access.js'
import type { Invocation } from '../commands/invocation.js'
import { confirm, hasTerminal } from '../commands/questions.js'
import { describeDatabase } from '../existing-database.js'
import { UsageError } from '../failures.js'
import { print, tell } from '../io.js'
import { type Backup, readBackup } from './backup.js'
import type { Databases, Defer } from './databases.js'
import { planFiles } from './files.js'
import { openPostgres } from './postgres.js'
import { describeFiles, describeKept, describeLost, describeUsers } from './report.js'
import { ServerFolder } from './server-folder.js'
import { stageSqlite } from './sqlite.js'

export async function restore(invocation: Invocation): Promise<void> {
  const cleanUps: Array<() => unknown> = []
  try {
    await carryOut(invocation, (cleanUp) => cleanUps.unshift(cleanUp))
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException
    if (code === undefined || error instanceof OptionError) throw error
    const cause = error instanceof FleetAuthError ? error.message : fileProblem(error)
    throw new Failure(
      `the restore stopped (${cause}). Nothing is lost: put that right, and run it again ` +
        'before you start the server'
    )
  } finally {
    for (const cleanUp of cleanUps) await cleanUp()
  }
}

async function carryOut(invocation: Invocation, defer: Defer): Promise<void> {
  const { io, settings, flags, operands } = invocation
  if (!operands[0]) throw new UsageError('restore needs the folder of a backup')
  const backup = await readBackup(operands[0])
  const location = databaseOf(settings)
  requireSameKind(backup, location, invocation)
  const files = planFiles(backup, invocation)
  const folder = new ServerFolder(backup.database === undefined ? 'data' : location)
  const databases =
    backup.database === undefined
      ? await openPostgres(location, flags, defer)
      : await stageSqlite({
          path: location,
          backup: { path: backup.path, database: backup.database },
          isNewServer: files.isNewServer,
          folder,
          defer
        })

  const lines = [
    `This restores ${backup.path} to ${describeDatabase(settings)}.`,
    ...(await describeData(databases, flags['forget-bans'] === true)),
    ...describeFiles(files, backup)
  ]
  await print(io, `${lines.join('\n')}\n`)
  if (flags['dry-run']) return tell(io, 'This was a dry run: nothing was changed.')
  if (!flags.yes) {
    if (!hasTerminal(io)) throw new UsageError('nothing was changed: add --yes to go on')
    await confirm(io, 'Other changes since the backup will be undone.')
  }

  const restored = await databases.migrated()
  const by = { actor: systemUser(io), address: null }
  if (typeof databases.old === 'object' && !flags['forget-bans']) {
    await keepBans(databases.old, restored, by)
  }
  await recordRestore(restored, by)
  // The backup does not know who has been seen since, so `delete_after` starts over.
  await restored.write.run(forgetUptime)
  for (const [path, content] of files.taken) folder.put(path, content)
  await databases.commit()
  const aside = folder.aside === undefined ? '' : ` What it replaced is in ${folder.aside}.`
  await print(io, `The backup is restored, and you can start the server.${aside}\n`)
}

function requireSameKind(backup: Backup, location: string, { flags }: Invocation): void {
  if (backup.database === undefined && !isPostgresUrl(location)) {
    throw new Failure(
      'this is a backup of a server on PostgreSQL: load its dump into a new database, and set ' +
        'DATABASE_URL to that'
    )
  }
  if (backup.database === undefined) return
  if (isPostgresUrl(location) || location === ':memory:') {
    throw new Failure('this is a backup of a SQLite file, and DATABASE_URL names no such file')
  }
  if (flags['bans-from'] !== undefined) throw new UsageError('--bans-from is only for PostgreSQL')
}

async function describeData({ old, restored }: Databases, forgets: boolean): Promise<string[]> {
  const forgotten = 'Bans and revocations since the backup are forgotten, so repeat them.'
  if (old === undefined) return [`There is no old database here. ${forgotten}`]
  if (typeof old === 'string') {
    const problem = `old database cannot be read, because ${old}`
    if (forgets) return [`The ${problem}. ${forgotten}`]
    throw new Failure(
      `the ${problem}. Nothing was changed. To go on, and lose the bans and revocations since ` +
        'the backup, add --forget-bans'
    )
  }
  const differences = await compareWithBackup(old, restored)
  const lost = await lostSinceBackup(old, restored)
  const undone = [...describeUsers(differences, forgets), ...describeLost(lost)]
  const verdict = forgets ? 'Forgotten' : 'Kept'
  return [
    `${verdict} from after the backup: ${describeKept(differences.toKeep)}.`,
    ...(undone.length > 0 ? undone : ['No user comes back, is lost, or gets an older password.'])
  ]
}
