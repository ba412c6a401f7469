import { OptionError } from './errors.js'
import { isAbsent, isRecord, plainTextProblem, TEN_YEARS_IN_SECONDS } from './fields.js'
import { type Keys, readKeys } from './keys.js'
import { type Admins, readAdmins } from './admins.js'
import type { FleetAuthOptions, RouteGroup } from './types.js'

/** The options after checking, with defaults filled in and durations in seconds. */
export interface Config {
  database: string
  keys: Keys
  admins: Admins
  routes: readonly RouteGroup[]
  tokenTtl: number
  issuer: string
  audience: string
  purgeInterval: number
  auditRetention: number
  guessLimit: number
  guessWindow: number
  revokeLimit: number
  hashQueueSize: number
  cacheSize: number
}

export const ROUTE_GROUPS: readonly RouteGroup[] = [
  'session',
  'users',
  'blacklist',
  'verify',
  'oauth',
  'jwks',
  'audit'
]
const ADMIN_GROUPS: readonly RouteGroup[] = ['users', 'blacklist', 'audit']
const KEY_OPTIONS = ['secret', 'privateKey', 'verifyKeys']
const REGISTER_OPTIONS = ['logLevel', 'logSerializers']
const DAY = 24 * 3600
const SECONDS_IN: Record<string, number> = { '': 1, s: 1, m: 60, h: 3600, d: DAY, w: 7 * DAY }

export function readOptions(options: FleetAuthOptions): Config & { prefix: string } {
  const issuer = text('issuer', options.issuer ?? 'poa_backend')
  const config = {
    database: text('database', options.database, 'a SQLite path, ":memory:" or a postgres:// URL'),
    keys: readKeys(options),
    admins: readAdmins(adminEntries(options.admins ?? {})),
    prefix: prefix(options.prefix ?? ''),
    routes: routeGroups(options.routes ?? ['session', 'users', 'blacklist']),
    tokenTtl: seconds('tokenTtl', options.tokenTtl ?? '1h'),
    issuer,
    audience: text('audience', options.audience ?? issuer),
    // A longer timer overflows and fires at once.
    purgeInterval: seconds('purgeInterval', options.purgeInterval ?? '1d', 24 * DAY),
    auditRetention: seconds(
      'auditRetention',
      options.auditRetention ?? '365d',
      10 * TEN_YEARS_IN_SECONDS
    ),
    guessLimit: count('guessLimit', options.guessLimit ?? 10),
    guessWindow: seconds('guessWindow', options.guessWindow ?? '1m'),
    revokeLimit: count('revokeLimit', options.revokeLimit ?? 30),
    hashQueueSize: count('hashQueueSize', options.hashQueueSize ?? 256, 4),
    cacheSize: count('cacheSize', options.cacheSize ?? 50_000)
  }

  const known = [...Object.keys(config).filter((name) => name !== 'keys'), ...KEY_OPTIONS]
  const unknown = Object.keys(options).find(
    (name) => !known.includes(name) && !REGISTER_OPTIONS.includes(name)
  )
  if (unknown !== undefined)
    throw new OptionError(unknown, `is not known. The options are: ${known.sort().join(', ')}`)
  if (config.admins.size === 0 && config.routes.some((group) => ADMIN_GROUPS.includes(group))) {
    throw new OptionError(
      'admins',
      'must name at least one admin, or nobody can use the admin routes'
    )
  }
  return config
}

function text(
  option: string,
  value: unknown,
  expected = 'a string, not empty and with no control character'
): string {
  if (typeof value !== 'string' || value === '' || !isAbsent(plainTextProblem(value)))
    throw new OptionError(option, `must be ${expected}`)
  return value
}

function count(option: string, value: unknown, min = 1): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= 10_000_000)
    return value
  throw new OptionError(option, `must be a whole number from ${min} to 10000000`)
}

function seconds(option: string, value: unknown, max = TEN_YEARS_IN_SECONDS): number {
  const spelt =
    typeof value === 'string' || typeof value === 'number'
      ? /^(\d+(?:\.\d+)?) ?([smhdw]?)$/.exec(String(value))
      : null
  const total = spelt ? Number(spelt[1]) * (SECONDS_IN[spelt[2] ?? ''] ?? NaN) : NaN
  if (total >= 1 && total <= max) return Math.round(total)
  throw new OptionError(
    option,
    `must be seconds, or a number with s, m, h, d or w (such as 15m), from 1s to ${max / DAY}d`
  )
}

function prefix(value: unknown): string {
  if (typeof value !== 'string' || !/^(\/[^?#\s]*)?$/.test(value))
    throw new OptionError('prefix', 'must be a path that begins with a slash, such as /auth')
  return value
}

function routeGroups(value: readonly RouteGroup[]): RouteGroup[] {
  if (!Array.isArray(value) || !value.every((group) => ROUTE_GROUPS.includes(group))) {
    throw new OptionError('routes', `must be an array of these names: ${ROUTE_GROUPS.join(', ')}`)
  }
  return [...new Set(value)]
}

function adminEntries(value: unknown): Array<[string, unknown]> {
  if (!isRecord(value)) throw new OptionError('admins', 'must be an object of names and passwords')
  return Object.entries(value)
}
