// Decides which keys, admins, certificates and settings come from the backup, and where they go.
import { existsSync } from 'node:fs'
import { adminsFileOf } from '../../server/settings/admins.js'
import { envFileLine } from '../../server/settings/env-file.js'
import {
  inDataDir,
  listOf,
  readEnvFile,
  SETTING_NAMES,
  type SettingName,
  type Settings
} from '../../server/settings/index.js'
import { readBytes, readTextFile } from '../../server/text-file.js'
import { inCertsDir } from '../../server/tls/files.js'
import { COPIES } from '../backup/contents.js'
import type { Invocation } from '../commands/invocation.js'
import type { Backup } from './backup.js'

export interface FilePlan {
  /** By path, in the order in which they are written. */
  taken: Map<string, Buffer>
  /** The files and settings that stay, though the backup has others. */
  differing: string[]
  /** True where none of the backup's files is here yet. */
  isNewServer: boolean
}

/** The server stays where it is, even with --all. */
const PLACES: SettingName[] = ['DATA_DIR', 'CERTS_DIR', 'DATABASE_URL', 'DATABASE_URL_FILE']
const SIGNING_KEY: SettingName[] = ['JWT_SECRET', 'JWT_SECRET_FILE', 'JWT_PRIVATE_KEY_FILE']
/** Settings that give the same thing in different ways, and the file that does so without them. */
const ALTERNATIVES: Array<[SettingName[], (settings: Settings) => string]> = [
  [SIGNING_KEY, (settings) => inDataDir(settings, 'jwt-secret')],
  [['ADMINS', 'ADMINS_FILE'], (settings) => inDataDir(settings, 'admins')],
  [['TLS_CERT_FILE', 'TLS_KEY_FILE'], (settings) => inCertsDir(settings, 'cert.pem').path]
]

export function planFiles(backup: Backup, { settings: live, io, flags }: Invocation): FilePlan {
  const kept = flags.all ? pick(live, (name) => PLACES.includes(name) || !!io.env[name]) : live
  const added = settingsToAdd(backup.settings, kept, !flags.all && existsSync('.env'))
  const settings = { ...kept, ...added }
  const taken = new Map<string, Buffer>()
  const envFile = envFileWith(added, flags.all === true)
  if (envFile !== undefined) taken.set('.env', Buffer.from(envFile))
  const differing: string[] = SETTING_NAMES.filter((name) => {
    if (PLACES.includes(name) || !(name in backup.settings)) return false
    // The backup has its own paths, so files are compared by what they hold.
    return name.includes('_FILE') ? !settings[name] : backup.settings[name] !== settings[name]
  })

  const files = [...backup.files].flatMap(([name, bytes]) => {
    const path = placeOf(name, backup.settings, settings)
    if (path === undefined) return []
    const present = existsSync(path) ? readBytes(path, 'restore') : undefined
    return { name, path, bytes, exists: !!present, differs: present?.equals(bytes) === false }
  })
  // After a change of CA, no file of the old one may come back beside the new one's.
  const hasOtherCa = files.some(({ name, differs }) => differs && /^certs\/(ca|key)\./.test(name))
  for (const { name, path, bytes, exists, differs } of files) {
    const isMissing = !exists && !(hasOtherCa && name.startsWith('certs/'))
    if (flags.all ? differs || !exists : isMissing) taken.set(path, bytes)
    else if (differs) differing.push(path)
  }
  return { taken, differing, isNewServer: !files.some(({ exists }) => exists) }
}

function pick(settings: Settings, isWanted: (name: SettingName) => boolean): Settings {
  const names = SETTING_NAMES.filter((name) => settings[name] !== undefined && isWanted(name))
  return Object.fromEntries(names.map((name) => [name, settings[name]]))
}

/** A .env may lack a setting on purpose, so it gains only what the server would generate anew. */
function settingsToAdd(backup: Settings, kept: Settings, keepsEnvFile: boolean): Settings {
  const present = ALTERNATIVES.filter(([names, generated]) => {
    return names.some((name) => kept[name]) || (keepsEnvFile && existsSync(generated(kept)))
  }).flatMap(([names]) => names)
  return pick(backup, (name) => {
    if (kept[name] !== undefined || PLACES.includes(name) || present.includes(name)) return false
    return !keepsEnvFile || ALTERNATIVES.some(([names]) => names.includes(name))
  })
}

/** Undefined where .env needs no change. */
function envFileWith(added: Settings, isReplaced: boolean): string | undefined {
  const linesOf = (settings: Settings): string => {
    return Object.entries(settings)
      .map(([name, value]) => `${envFileLine(name, value)}\n`)
      .join('')
  }
  const present = existsSync('.env') ? readTextFile('.env', 'settings') : ''
  const inFile = readEnvFile(() => {})
  const places = pick(inFile, (name) => PLACES.includes(name))
  const separator = present === '' || present.endsWith('\n') ? '' : '\n'
  if (!isReplaced && linesOf(added) === '') return undefined
  const text = (isReplaced ? linesOf(places) : present + separator) + linesOf(added)
  return text === present ? undefined : text
}

/** Where the server will look for this file of the backup. Undefined where it will not. */
function placeOf(name: string, backup: Settings, settings: Settings): string | undefined {
  if (name.startsWith('certs/')) return inCertsDir(settings, name.slice('certs/'.length)).path
  if (name === COPIES.ADMINS_FILE) return adminsFileOf(settings)
  if (name === COPIES.JWT_SECRET_FILE && !SIGNING_KEY.some((setting) => settings[setting])) {
    return inDataDir(settings, 'jwt-secret')
  }
  const setting = SETTING_NAMES.find((setting) => (COPIES as Settings)[setting] === name)
  if (setting !== undefined) return settings[setting]
  const copies = listOf(backup.JWT_VERIFY_KEY_FILES)
  const places = listOf(settings.JWT_VERIFY_KEY_FILES)
  return copies.length === places.length ? places[copies.indexOf(name)] : undefined
}
