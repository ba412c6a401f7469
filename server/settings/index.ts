import { existsSync } from 'node:fs'
import { isIP } from 'node:net'
import { availableParallelism } from 'node:os'
import { join } from 'node:path'
import { ENTRIES, OPTIONS, type SettingName, type Settings } from '../../core/options/table.js'
import { Failure } from '../failure.js'
import { readTextFile } from '../text-file.js'
import { requireEnvFileOfBackup } from './backup-copy.js'
import { parseEnvFile } from './env-file.js'
import { serverUrlIn, tlsNameIn } from './names.js'
import { settingMeantBy } from './near-misses.js'
import { typedOrFromFile } from './secret-files.js'

export type { SettingName, Settings }

export interface ServerSettings {
  hostname: string
  port: number
  /** The address that agents use, if it is set. It may have a proxy's path. */
  serverUrl: URL | undefined
  tls: boolean
  tlsNames: string[]
  trustProxy: string[]
  metrics: { hostname: string; port: number } | undefined
  logLevel: string
  /** How many answer requests. */
  processes: number
}

export const SETTING_NAMES = ENTRIES.flatMap(([, entry]) => entry.setting ?? []) as SettingName[]
const SECRETS = ENTRIES.flatMap(([, entry]) => (entry.isSecret ? (entry.setting ?? []) : []))
const ADDRESS_AND_BITS = /^([^/%]+)(?:\/(\d+))?$/
const DIGITS = /^\d+$/
const MAX_PROCESSES = 256
const LOG_LEVELS = ['fatal', 'error', 'warn', 'info', 'debug', 'trace', 'silent']

/**
 * From the environment, then from .env in the working directory.
 * JWT_SECRET_FILE is left for the server to read, so that an export needs no access to the key.
 */
export function readSettings(env: NodeJS.ProcessEnv, warn: (warning: string) => void): Settings {
  return withDatabaseUrl(readTypedSettings(env, warn))
}

/**
 * As `readSettings`, but it opens no file that a setting names. Where .env cannot be used,
 * `onBadEnvFile` gets the environment's settings, and may throw or let those suffice.
 */
export function readTypedSettings(
  env: NodeJS.ProcessEnv,
  warn: (warning: string) => void,
  onBadEnvFile?: (failure: Failure, fromEnvironment: Settings) => void
): Settings {
  function warnOfNearMiss(name: string, value: string, where: string): void {
    const meant = settingMeantBy(name, value, SETTING_NAMES)
    if (meant === undefined) return
    warn(
      `${JSON.stringify(name)} in ${where} is no setting, and is ignored. Did you mean ${meant}?`
    )
  }

  for (const [name, value = ''] of Object.entries(env)) {
    warnOfNearMiss(name, value, 'the environment')
  }
  const settings: Settings = {}
  for (const name of SETTING_NAMES) settings[name] = env[name] || undefined
  try {
    const file = readEnvFile(warnOfNearMiss)
    for (const name of SETTING_NAMES) settings[name] ??= file[name] || undefined
  } catch (error) {
    if (onBadEnvFile === undefined || !(error instanceof Failure)) throw error
    onBadEnvFile(error, settings)
  }
  return settings
}

export function withDatabaseUrl(settings: Settings): Settings {
  return { ...settings, DATABASE_URL: typedOrFromFile(settings, 'DATABASE_URL') }
}

export function readEnvFile(
  onUnknown: (name: string, value: string, where: string) => void
): Settings {
  requireEnvFileOfBackup()
  const text = existsSync('.env') ? readTextFile('.env', 'settings') : ''
  return parseEnvFile(text, SETTING_NAMES, SECRETS, onUnknown)
}

export function inDataDir(settings: Settings, name: string): string {
  return join(settings.DATA_DIR ?? OPTIONS.dataDir.default, name)
}

export function databaseOf(settings: Settings): string {
  return settings.DATABASE_URL ?? inDataDir(settings, 'fleet-auth.db')
}

export function listOf(value = ''): string[] {
  const items = value.split(',').map((item) => item.trim())
  return items.filter((item) => item !== '')
}

export function serverSettings(settings: Settings): ServerSettings {
  const hostname = settings.HOST ?? OPTIONS.host.default
  const trustProxy = listOf(settings.TRUST_PROXY)
  const notRange = trustProxy.find((range) => !isAddressOrRange(range))
  if (notRange !== undefined) {
    throw new Failure(
      `TRUST_PROXY has ${JSON.stringify(notRange)}: ` +
        "list the proxies' own addresses or ranges, such as 127.0.0.1,10.0.0.0/8"
    )
  }
  const tls = oneOf('TLS', settings.TLS ?? OPTIONS.tls.default, ['on', 'off']) === 'on'
  if (!tls && trustProxy.length === 0) {
    throw new Failure(
      'TLS=off is allowed only behind a proxy that does TLS: set TRUST_PROXY to its address'
    )
  }

  return {
    hostname,
    port: port('PORT', settings.PORT ?? OPTIONS.port.default),
    serverUrl:
      settings.SERVER_URL === undefined ? undefined : serverUrlIn(settings.SERVER_URL, tls),
    tls,
    tlsNames: listOf(settings.TLS_NAMES).map(tlsNameIn),
    trustProxy,
    metrics:
      settings.METRICS_PORT === undefined
        ? undefined
        : {
            hostname: settings.METRICS_HOST ?? hostname,
            port: port('METRICS_PORT', settings.METRICS_PORT)
          },
    logLevel: oneOf('LOG_LEVEL', settings.LOG_LEVEL ?? OPTIONS.logLevel.default, LOG_LEVELS),
    processes: processCount(settings)
  }
}

function processCount(settings: Settings): number {
  const value = settings.SERVER_PROCESSES ?? OPTIONS.serverProcesses.default
  const isAuto = value.toLowerCase() === 'auto'
  const count = isAuto ? Math.min(availableParallelism(), MAX_PROCESSES) : Number(value)
  if (!(isAuto || DIGITS.test(value)) || count < 1 || count > MAX_PROCESSES) {
    throw new Failure(
      `SERVER_PROCESSES must be a number from 1 to ${MAX_PROCESSES}, or auto for one on each core`
    )
  }
  if (count > 1 && databaseOf(settings) === ':memory:') {
    throw new Failure(
      'SERVER_PROCESSES must be 1 with the database :memory:, which processes cannot share: ' +
        'set DATABASE_URL to a file or to PostgreSQL'
    )
  }
  return count
}

function port(name: SettingName, value: string): number {
  if (!DIGITS.test(value) || Number(value) > 65535) {
    throw new Failure(`${name} must be a port number, from 0 to 65535`)
  }
  return Number(value)
}

function oneOf(name: SettingName, value: string, choices: string[]): string {
  if (!choices.includes(value.toLowerCase())) {
    throw new Failure(`${name} must be one of: ${choices.join(', ')}`)
  }
  return value.toLowerCase()
}

/** A range of length 0 would let anyone name any address. */
function isAddressOrRange(range: string): boolean {
  const [, address = '', bits = '1'] = ADDRESS_AND_BITS.exec(range) ?? []
  return (
    isIP(address) !== 0 && Number(bits) >= 1 && Number(bits) <= (isIP(address) === 4 ? 32 : 128)
  )
}
