import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { addAdmin, type Admins } from '../../core/options/admins.js'
import { generatePassword } from '../../core/passwords/hashes.js'
import { isNewDatabase } from '../../store/database.js'
import { Failure } from '../failure.js'
import { createOnce, type OnGenerated } from '../first-run.js'
import { closingQuoteFor, decodeFile, readBytes, unquote } from '../text-file.js'
import { databaseOf, inDataDir, type Settings } from './index.js'

export type AdminEntry = [name: string, password: string]

export interface LoadedAdmins {
  entries: AdminEntry[]
  /** The file as it was read, where one counts. */
  file: { path: string; bytes: Buffer } | undefined
}

type Role = 'ADMINS' | 'VIEWERS'

/** An entry as it was typed, and how a message names its position. */
interface TypedEntry {
  text: string
  where: string
}

/** Docker passes the quotes of an env file on. */
const QUOTED_AS_A_WHOLE = /^(["'])([^"']*)\1$/
/** The commas inside an Argon2 hash separate nothing. */
const ENTRY_SEPARATOR = /,(?![tp]=\d)/
const HEADING = /^(name|user|user-?name):password$/i
const FOREIGN_COMMENT = /^(;|\/\/)/
const COMMENT_OR_SECOND_ADMIN = /\s#|,[^,:]+:.{8}/

/** Undefined where ADMINS alone counts. */
export function adminsFileOf(settings: Settings): string | undefined {
  if (settings.ADMINS_FILE !== undefined) return settings.ADMINS_FILE
  return settings.ADMINS === undefined ? inDataDir(settings, 'admins') : undefined
}

export async function createFirstAdmin(
  settings: Settings,
  onGenerated: OnGenerated
): Promise<void> {
  const file = adminsFileOf(settings)
  if (file === undefined || settings.ADMINS !== undefined) return
  // After the first run, a missing file that the settings name is a mistyped path.
  if (settings.ADMINS_FILE !== undefined) {
    const isFirstRun = existsSync(dirname(file)) && isNewDatabase(databaseOf(settings))
    if (!isFirstRun) return
  }
  const label = settings.ADMINS_FILE === undefined ? 'DATA_DIR' : 'ADMINS_FILE'
  const created = await createOnce(file, label, () => `admin:${generatePassword()}\n`)
  if (created) onGenerated('admin password', file)
}

export function loadAdmins(settings: Settings): LoadedAdmins {
  const path = adminsFileOf(settings)
  const loaded = loadAccounts('ADMINS', settings.ADMINS, path)
  if (loaded.entries.length > 0) return loaded
  if (path === undefined) throw new Failure('ADMINS names no admin: write name:password')
  throw new Failure(`ADMINS_FILE: ${path} names no admin: add a line name:password`)
}

/** There may be none, so that a reload can take the last one away. */
export function loadViewers(settings: Settings, admins: LoadedAdmins): AdminEntry[] {
  return loadAccounts('VIEWERS', settings.VIEWERS, settings.VIEWERS_FILE, admins.entries).entries
}

function loadAccounts(
  role: Role,
  setting: string | undefined,
  path: string | undefined,
  admins: AdminEntry[] = []
): LoadedAdmins {
  const file = path === undefined ? undefined : { path, bytes: readBytes(path, `${role}_FILE`) }
  const inSetting = entriesOfSetting(role, setting ?? '')
  const inFile = file === undefined ? [] : entriesOfFile(file.bytes, `${role}_FILE: ${path}`)

  const entries: AdminEntry[] = []
  const checked: Admins = new Map()
  for (const { text, where } of [...inSetting, ...inFile]) {
    if (text.trim() === '') continue
    const entry = splitEntry(role, text.trim(), where)
    addAdmin(checked, ...entry, (problem) => new Failure(`${where}: ${problem}`))
    if (admins.some(([name]) => name.normalize() === entry[0].normalize())) {
      throw new Failure(`${where} has an admin's name: no name may be both`)
    }
    entries.push(entry)
  }
  return { entries, file }
}

function entriesOfSetting(role: Role, setting: string): TypedEntry[] {
  return setting
    .replace(QUOTED_AS_A_WHOLE, '$2')
    .split(ENTRY_SEPARATOR)
    .map((text, index) => ({ text, where: `${role}, entry ${index + 1}` }))
}

function entriesOfFile(bytes: Buffer, label: string): TypedEntry[] {
  const lines = decodeFile(bytes, label).text.split('\n')
  return lines
    .map((text, index) => ({ text, where: `${label} line ${index + 1}` }))
    .filter(({ text }) => !text.trim().startsWith('#'))
}

/** Quotes may be around the whole entry, or around its name and its password. */
function splitEntry(role: Role, text: string, where: string): AdminEntry {
  const nameAsTyped = text.split(':', 1).join().trim()
  const entry = unquote(nameAsTyped) === nameAsTyped ? unquote(text) : text
  const colon = entry.indexOf(':')
  if (colon === -1) {
    const hint = where.startsWith(`${role},`) ? ` (a password with a comma needs ${role}_FILE)` : ''
    throw new Failure(`${where} is not name:password${hint}`)
  }
  const name = unquote(entry.slice(0, colon).trim())
  const typed = entry.slice(colon + 1).trim()
  const password = unquote(typed)

  // Each would give an admin that nobody meant, or a password that its owner does not know.
  if (HEADING.test(entry) || FOREIGN_COMMENT.test(name)) {
    throw new Failure(`${where} looks like a heading or a comment: begin it with #`)
  }
  if (name.startsWith(`${role}=`) || closingQuoteFor(name) !== undefined) {
    throw new Failure(`${where} has something before the name: write name:password alone`)
  }
  const hasNoQuotes = entry === text && password === typed
  if (hasNoQuotes && COMMENT_OR_SECOND_ADMIN.test(typed)) {
    const advice = 'give that a line of its own, or put the password in quotes'
    throw new Failure(`${where} may go on with a comment or a second admin: ${advice}`)
  }
  return [name, password]
}
