import { OptionError } from '../../plugins/errors.js'
import { readAdmins } from '../../plugins/login/admins.js'
import { generatePassword } from '../../plugins/passwords/hashes.js'
import { Failure } from '../failure.js'
import { createOnce } from '../first-run.js'
import { readTextFile, unquote } from '../text-file.js'
import { inDataDir, type Settings } from './index.js'

export type AdminEntry = [name: string, password: string]

/** Undefined where ADMINS alone counts. */
export function adminsFileOf (settings: Settings): string | undefined {
  return settings.ADMINS_FILE ?? (settings.ADMINS === undefined ? inDataDir(settings, 'admins') : undefined)
}

export async function createFirstAdmin (settings: Settings): Promise<void> {
  const file = adminsFileOf(settings)
  if (file === undefined || settings.ADMINS !== undefined) return
  await createOnce(file, settings.ADMINS_FILE === undefined ? 'DATA_DIR' : 'ADMINS_FILE', () => `admin:${generatePassword()}\n`)
}

export function loadAdmins (settings: Settings): AdminEntry[] {
  const file = adminsFileOf(settings)
  // The commas inside an Argon2 hash separate nothing.
  const inSetting = (settings.ADMINS?.split(/,(?![tp]=\d)/) ?? []).map((text, index) => ({ text, where: `ADMINS, entry ${index + 1}` }))
  const inFile = file === undefined
    ? []
    : readTextFile(file, 'ADMINS_FILE').split('\n').map((text, index) => ({ text, where: `ADMINS_FILE: ${file} line ${index + 1}` }))
      .filter(({ text }) => !text.trim().startsWith('#'))

  const entries: AdminEntry[] = []
  for (const { text, where } of [...inSetting, ...inFile]) {
    if (text.trim() === '') continue
    entries.push(splitEntry(text.trim(), where))
    try {
      readAdmins(entries)
    } catch (error) {
      throw error instanceof OptionError ? new Failure(`${where}: ${error.problem.replace(/^.*?: /, '')}`) : error
    }
  }
  if (entries.length === 0) throw new Failure(file === undefined ? 'ADMINS names no admin: write name:password' : `ADMINS_FILE: ${file} names no admin: add a line name:password`)
  return entries
}

/** Quotes may stand around the whole entry, or around its name and its password. */
function splitEntry (text: string, where: string): AdminEntry {
  const nameAsTyped = text.split(':', 1).join().trim()
  const entry = unquote(nameAsTyped) === nameAsTyped ? unquote(text) : text
  const colon = entry.indexOf(':')
  if (colon === -1) throw new Failure(`${where} is not name:password${where.startsWith('ADMINS,') ? ' (a password with a comma needs ADMINS_FILE)' : ''}`)
  return [unquote(entry.slice(0, colon).trim()), unquote(entry.slice(colon + 1).trim())]
}
