// `fleet-auth backup DIR`: a folder in which `serve` starts as the same server.
import { OptionError } from '../../core/errors.js'
import { Failure, fileProblem } from '../../server/failure.js'
import { envFileLine } from '../../server/settings/env-file.js'
import { isPostgresUrl } from '../../store/database.js'
import { copyDatabase } from '../../store/sqlite/copy.js'
import type { Invocation } from '../commands/invocation.js'
import { existingDatabaseOf } from '../existing-database.js'
import { UsageError } from '../failures.js'
import { print, tell } from '../io.js'
import { Contents, DATABASE_COPY } from './contents.js'
import { BackupFolder } from './folder.js'
import { DUMP, prepareDump } from './postgres-dump.js'

export async function backUp({ io, settings, operands: [path] }: Invocation): Promise<void> {
  if (!path) throw new UsageError('backup needs the name of a folder')
  const database = existingDatabaseOf(settings)
  const isSqlite = !isPostgresUrl(database)
  const contents = new Contents(settings, io.env)
  const dump = isSqlite ? undefined : await prepareDump(database, io.env)
  const notes = [...notesOn(contents), ...(dump?.notes ?? [])]
  const lines = [
    ...notes.flatMap((note) => note.split(/[\r\n]/)).map((line) => `# ${line}`),
    ...Object.entries(contents.settings).map(([name, value]) => envFileLine(name, value))
  ]

  const folder = new BackupFolder(path)
  try {
    await folder.begin()
    for (const [name, content] of contents.files) await folder.add(name, content)
    if (isSqlite) await copyDatabase(database, await folder.add(DATABASE_COPY, ''))
    else if (dump?.writeTo) await dump.writeTo(await folder.add(DUMP, ''))
    await folder.finish(lines.map((line) => `${line}\n`).join(''))
  } catch (error) {
    throw discarded(folder, path, error)
  } finally {
    await dump?.close?.()
  }

  for (const note of notes) tell(io, note)
  const what = isSqlite || dump?.writeTo ? 'the server' : "the server's files, but not its data,"
  await print(io, `Backed up ${what} to ${path}. It holds secrets: keep it private.\n`)
}

function notesOn({ gaps, toUnset }: Contents): string[] {
  const notes = gaps.map((gap) => `Not in the backup: ${gap}`)
  if (toUnset.length === 0) return notes
  return [...notes, `Start the copy without ${toUnset.join(', ')}: it has those files itself.`]
}

function discarded(folder: BackupFolder, path: string, error: unknown): unknown {
  let leftover = ''
  try {
    folder.discard()
  } catch {
    leftover = '. Delete that folder'
  }
  const { code } = error as NodeJS.ErrnoException
  if (code === undefined || error instanceof OptionError) return error
  return new Failure(`no backup was written to ${path}, because ${fileProblem(error)}${leftover}`)
}
