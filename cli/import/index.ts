// The command `import`: checks a whole file, and then stores all of its users or none.
import { createReadStream, statSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { isoTime } from '../../core/clock.js'
import { slowHash } from '../../core/passwords/hashes.js'
import { grouped } from '../../core/text/display.js'
import { encodingNamed } from '../../core/text/encodings.js'
import { quotedName } from '../../core/users/names.js'
import { Failure } from '../../server/failure.js'
import { databaseOf } from '../../server/settings/index.js'
import { decodeFile, unreadable } from '../../server/text-file.js'
import { type Database, isNewDatabase, openDatabase } from '../../store/database.js'
import { findTakenNames, insertUsers } from '../../store/queries/import-export.js'
import type { Invocation } from '../commands/invocation.js'
import { type Io, print, tell } from '../io.js'
import { MAX_BYTES, MAX_PROBLEMS, tooManyBytes } from './limits.js'
import { type Problem, readUsers } from './read-users.js'
import type { Newcomer } from './row.js'

/** Leaves a core to a server on the same machine. */
const HASHERS = Math.max(1, Math.min(4, availableParallelism() - 1))

export async function importUsers({ io, settings, operands, flags }: Invocation): Promise<void> {
  const { 'dry-run': dryRun = false, 'skip-existing': skipExisting = false } = flags
  const { 'clear-passwords': clearPasswords, 'with-access': withAccess } = flags
  const text = await readText(io, operands[0] as string, flags.encoding)
  const { newcomers, problems, notices } = readUsers(text, { clearPasswords, withAccess })
  for (const notice of notices) tell(io, notice)

  const location = databaseOf(settings)
  const isNew = isNewDatabase(location)
  // A check alone creates no database.
  const onlyChecks = dryRun || problems.length > 0
  const database = isNew && onlyChecks ? undefined : await openDatabase(location)
  try {
    const names = newcomers.map(({ user }) => user.name)
    const taken = database === undefined ? new Set() : await findTakenNames(database, names)
    const existing = skipExisting ? [] : newcomers.filter(({ user }) => taken.has(user.name))
    refuseIfAny(io, problems.concat(existing.slice(0, MAX_PROBLEMS + 1).map(existsProblem)))

    const fresh = newcomers.filter(({ user }) => !taken.has(user.name))
    const count =
      dryRun || database === undefined
        ? fresh.length
        : await store(io, database, fresh, skipExisting)
    const skipped = newcomers.length - count
    const [importVerb, skipVerb] = dryRun ? ['Would import', 'skip'] : ['Imported', 'skipped']
    const users = `${count} user${count === 1 ? '' : 's'}`
    const into = isNew ? ` into a new database, ${location}` : ''
    const others = skipped > 0 ? `, and ${skipVerb} ${skipped} that exist` : ''
    await print(io, `${importVerb} ${users}${into}${others}.\n`)
  } finally {
    await database?.close()
  }
}

function labelOf(file: string): string {
  return file === '-' ? 'standard input' : file
}

/** The bytes of a file, or of standard input for "-". Reading stops at the limit. */
async function readInput(io: Io, file: string): Promise<Buffer> {
  try {
    if (file !== '-' && statSync(file).size > MAX_BYTES) throw tooManyBytes(file)
    const stream: AsyncIterable<Buffer> = file === '-' ? io.stdin : createReadStream(file)
    const chunks: Buffer[] = []
    // A pipe tells no size, even where it has a path.
    let size = 0
    for await (const chunk of stream) {
      size += chunk.length
      if (size > MAX_BYTES) throw tooManyBytes(labelOf(file))
      chunks.push(chunk)
    }
    return Buffer.concat(chunks)
  } catch (error) {
    throw error instanceof Failure ? error : unreadable(labelOf(file), 'import', error)
  }
}

async function readText(io: Io, file: string, label: string | undefined): Promise<string> {
  const declared = label === undefined ? undefined : encodingNamed(label)
  if (label !== undefined && declared === undefined) {
    throw new Failure('--encoding must be utf-8, utf-16le, utf-16be, latin1 or windows-1252')
  }
  const { text, encoding } = decodeFile(await readInput(io, file), labelOf(file), declared)
  if (encoding === 'windows-1252' && declared === undefined) {
    tell(io, 'The file is not UTF-8, so it is read as Windows-1252.')
  }
  // A failed export leaves such a file, and restoring it must not look like a success.
  if (text.trim() === '') throw new Failure('the file is empty, so nothing was imported')
  return text
}

function existsProblem({ line, user }: Newcomer): Problem {
  const name = quotedName(user.name)
  return { line, problem: `the user ${name} exists (--skip-existing leaves such rows out)` }
}

function refuseIfAny(io: Io, problems: Problem[]): void {
  if (problems.length === 0) return
  const named = problems.sort((one, other) => one.line - other.line).slice(0, MAX_PROBLEMS)
  tell(io, named.map(({ line, problem }) => `line ${line}: ${problem}`).join('\n'))
  const count = problems.length > MAX_PROBLEMS ? `more than ${grouped(MAX_PROBLEMS)}` : named.length
  throw new Failure(`nothing was imported, because of ${count} bad row${count === 1 ? '' : 's'}`)
}

async function store(
  io: Io,
  database: Database,
  newcomers: Newcomer[],
  skipTaken: boolean
): Promise<number> {
  await hashPasswords(io, newcomers)
  const users = newcomers.map(({ user }) => user)
  // Hashing can take hours, which must not count as time in which they were unseen.
  const arrivedAt = isoTime()
  for (const user of users) user.arrivedAt = arrivedAt
  const onProgress = progress(io, 'Storing users', users.length)
  return insertUsers(database, users, { actor: 'import', address: null }, { skipTaken, onProgress })
}

async function hashPasswords(io: Io, newcomers: Newcomer[]): Promise<void> {
  const unhashed = newcomers.filter(({ password }) => password !== undefined)
  const show = progress(io, 'Hashing passwords', unhashed.length)
  const queue = unhashed.values()
  let done = 0
  async function hashFromQueue(): Promise<void> {
    for (const { user, password } of queue) {
      user.passwordHash = await slowHash(password as string)
      show(++done)
    }
  }
  await Promise.all(Array.from({ length: HASHERS }, hashFromQueue))
}

function progress({ stderr }: Io, label: string, total: number): (done: number) => void {
  return (done) => {
    if (!stderr.isTTY) return
    const lineEnd = done === total ? '\n' : ''
    stderr.write(`\r${label}: ${done} of ${total}${lineEnd}`)
  }
}
