// Reads a backup's folder, and refuses one that is not whole. It writes nothing there.
import { createReadStream, existsSync, readdirSync, realpathSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { Failure } from '../../server/failure.js'
import { CHECKSUMS } from '../../server/settings/backup-copy.js'
import { parseEnvFile } from '../../server/settings/env-file.js'
import { listOf, SETTING_NAMES, type Settings } from '../../server/settings/index.js'
import { readBytes, readTextFile } from '../../server/text-file.js'
import { CHECKSUM_LINE, checksumOf } from '../backup/checksums.js'
import { COPIES, DATABASE_COPY } from '../backup/contents.js'
import { UNFINISHED_NOTE } from '../backup/folder.js'

export interface Backup {
  path: string
  settings: Settings
  /** What the backup said that it did not take. */
  gaps: string[]
  /** By their names in the backup. The database is not among them. */
  files: Map<string, Buffer>
  /** Undefined for a server on PostgreSQL. */
  database: string | undefined
}

const LABEL = 'the backup'
const GAP = /(?<=^# )Not in the backup: (?!PostgreSQL|DATABASE_URL).*/gm
const SIGNING_KEY = /JWT_SECRET|The signing key/

export function notWhole(path: string, problem: string): Failure {
  return new Failure(`${path} is not a whole backup, so nothing was changed: ${problem}`)
}

export async function readBackup(path: string): Promise<Backup> {
  const has = (name: string): boolean => existsSync(join(path, name))
  if (!existsSync(path)) throw new Failure(`there is no folder ${path}`)
  if (realpathSync(path) === realpathSync('.')) {
    throw new Failure("this is the backup's own folder: run the command in the server's")
  }
  if (!has('.env')) throw notWhole(path, 'it has no .env, which "cp *" leaves out')
  const text = readTextFile(join(path, '.env'), LABEL)
  if (text === UNFINISHED_NOTE) throw notWhole(path, 'it was never finished')
  if (has(`${DATABASE_COPY}-wal`) && statSync(join(path, `${DATABASE_COPY}-wal`)).size > 0) {
    throw notWhole(path, 'its database has a -wal file, so a server has been running in it')
  }
  if (has(CHECKSUMS)) await requireChecksums(path)

  const settings: Settings = parseEnvFile(text, SETTING_NAMES, [])
  const gaps = [...(text.match(GAP) ?? [])]
  const isSqlite = (settings.DATABASE_URL ?? settings.DATABASE_URL_FILE) === undefined
  const named = [
    ...Object.keys(COPIES).flatMap((name) => settings[name as keyof typeof COPIES] ?? []),
    ...listOf(settings.JWT_VERIFY_KEY_FILES)
  ]
  const hasOtherKey = settings.JWT_SECRET ?? settings.JWT_PRIVATE_KEY_FILE
  const needsSecret = !hasOtherKey && !gaps.some((gap) => SIGNING_KEY.test(gap))
  const missing = [
    ...named,
    ...(isSqlite ? [DATABASE_COPY] : []),
    ...(needsSecret ? [COPIES.JWT_SECRET_FILE] : [])
  ].find((name) => !has(name))
  if (missing !== undefined) throw notWhole(path, `${missing} is missing`)

  const certs = has('certs') ? readdirSync(join(path, 'certs')).map((name) => `certs/${name}`) : []
  const names = [...named, ...certs, COPIES.JWT_SECRET_FILE, COPIES.ADMINS_FILE].filter(has)
  const files = new Map(names.map((name) => [name, readBytes(join(path, name), LABEL)]))
  const cut = has(CHECKSUMS) ? undefined : [...files].find(([name, bytes]) => isCut(name, bytes))
  if (cut !== undefined) throw notWhole(path, `${cut[0]} is cut short`)
  return { path, settings, gaps, files, database: isSqlite ? join(path, DATABASE_COPY) : undefined }
}

async function requireChecksums(path: string): Promise<void> {
  for (const line of readTextFile(join(path, CHECKSUMS), LABEL).trimEnd().split('\n')) {
    const [, checksum, name] = CHECKSUM_LINE.exec(line) ?? []
    if (name === undefined) throw notWhole(path, `${CHECKSUMS} is damaged`)
    if (!existsSync(join(path, name))) throw notWhole(path, `${name} is missing`)
    if ((await checksumOf(createReadStream(join(path, name)))) !== checksum) {
      const hint = `If you changed it on purpose, delete its line from ${CHECKSUMS}`
      throw notWhole(path, `${name} is damaged, or has changed since the backup. ${hint}`)
    }
  }
}

/** As far as can be told in a backup of a version that wrote no checksums. */
function isCut(name: string, bytes: Buffer): boolean {
  if (bytes.length === 0) return name === COPIES.JWT_SECRET_FILE || name.endsWith('.pem')
  return bytes.lastIndexOf('-----BEGIN') > bytes.lastIndexOf('-----END')
}
