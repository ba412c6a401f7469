import { TEN_YEARS_IN_SECONDS } from '../api/fields.js'
import type { RouteGroup } from '../types.js'
import { accounts } from './admins.js'
import {
  asGiven,
  checkEvery,
  count,
  DAY,
  type Kind,
  namesFrom,
  outageGrace,
  seconds,
  text,
  urlPath
} from './kinds.js'

export const ROUTE_GROUPS: readonly RouteGroup[] = [
  'session',
  'users',
  'blacklist',
  'verify',
  'oauth',
  'jwks',
  'audit',
  'proxy',
  'fleet',
  'join',
  'password',
  'api-keys',
  'checker',
  'discovery',
  'console',
  'trusts'
]

/** Named, or the declarations would spell it in a way that TypeScript before 5.7 refuses. */
export type KeyMaterial = string | Uint8Array

export interface Entry {
  /** The server's setting, if there is one. */
  setting?: string
  /** The plugin's option, if there is one. A kind with `fromText` takes the setting as it is. */
  kind?: Kind<never, unknown>
  default?: unknown
  /** Never quoted, and never cut short at a `#` in .env. */
  isSecret?: true
}

/**
 * Every option of the plugin and setting of the server. Their types, defaults, checks and names all
 * follow from here. A new one needs an entry, and a line in docs/reference/settings.md and
 * .env.example.
 */
export const OPTIONS = {
  /** A SQLite path, `':memory:'`, or a `postgres://` URL. */
  database: {
    setting: 'DATABASE_URL',
    kind: text('a SQLite path, ":memory:" or a postgres:// URL'),
    isSecret: true
  },
  /** Signs tokens with HS512. 64 bytes or more. Give this or `privateKey`. */
  secret: { setting: 'JWT_SECRET', kind: asGiven<KeyMaterial>(), isSecret: true },
  /** Signs tokens in place of `secret`: an Ed25519, P-256 or RSA key in PEM. */
  privateKey: { setting: 'JWT_PRIVATE_KEY_FILE', kind: asGiven<KeyMaterial>() },
  /** More secrets or PEM keys, accepted for checking only, while a key is being changed. */
  verifyKeys: { setting: 'JWT_VERIFY_KEY_FILES', kind: asGiven<KeyMaterial[]>() },
  /** Admins' names and passwords. An Argon2 or bcrypt hash may stand for a password. */
  admins: { setting: 'ADMINS', kind: accounts(), default: {}, isSecret: true },
  /** As `admins`, but they may only call the GET routes. */
  viewers: { setting: 'VIEWERS', kind: accounts(), default: {}, isSecret: true },
  /** Where the routes are mounted, such as `'/auth'`. */
  prefix: { kind: urlPath(), default: '' },
  /** The groups of routes to mount. Default: `['session', 'users', 'blacklist']`. */
  routes: { kind: namesFrom(ROUTE_GROUPS), default: ['session', 'users', 'blacklist'] },
  /** A token's lifetime. Default: `'1h'`. */
  tokenTtl: { setting: 'JWT_TTL', kind: seconds(), default: '1h' },
  /** Default: `'poa_backend'`. */
  issuer: { setting: 'JWT_ISSUER', kind: text(), default: 'poa_backend' },
  /** Default: the issuer. */
  audience: { setting: 'JWT_AUDIENCE', kind: text() },
  // A timer of more than 24 days overflows, and fires at once.
  /** How often expired blacklist entries and old audit rows are deleted. Default: `'1d'`. */
  purgeInterval: { setting: 'PURGE_INTERVAL', kind: seconds(24 * DAY), default: '1d' },
  /** How long audit rows are kept, at least. Default: `'365d'`. */
  auditRetention: {
    setting: 'AUDIT_RETENTION',
    kind: seconds(10 * TEN_YEARS_IN_SECONDS),
    default: '365d'
  },
  /** Wrong passwords allowed for one name from one address in `guessWindow`. Default: 10. */
  guessLimit: { setting: 'GUESS_LIMIT', kind: count(), default: 10 },
  /** Default: `'1m'`. */
  guessWindow: { setting: 'GUESS_WINDOW', kind: seconds(), default: '1m' },
  /** Tokens that one user may revoke through `/oauth/revoke` in a minute. Default: 30. */
  revokeLimit: { setting: 'REVOKE_LIMIT', kind: count(), default: 30 },
  /** Slow password checks that may wait. One address may hold a quarter of them. Default: 256. */
  hashQueueSize: { setting: 'HASH_QUEUE_SIZE', kind: count(4), default: 256 },
  /** How many tokens are remembered. Other caches follow from it. Default: 50,000. */
  cacheSize: { setting: 'CACHE_SIZE', kind: count(), default: 50_000 },
  /** How long to answer from memory without the database, and so perhaps miss a ban. Default: 0. */
  outageGrace: { setting: 'OUTAGE_GRACE', kind: outageGrace(), default: 0 },
  /** How often agents check their tokens. Default: `'auto'`, which follows the fleet's size. */
  agentCheckEvery: { setting: 'AGENT_CHECK_EVERY', kind: checkEvery(), default: 'auto' },

  // The server's alone.
  host: { setting: 'HOST', default: 'localhost' },
  port: { setting: 'PORT', default: '4003' },
  serverUrl: { setting: 'SERVER_URL' },
  dataDir: { setting: 'DATA_DIR', default: 'data' },
  databaseFile: { setting: 'DATABASE_URL_FILE' },
  adminsFile: { setting: 'ADMINS_FILE' },
  viewersFile: { setting: 'VIEWERS_FILE' },
  secretFile: { setting: 'JWT_SECRET_FILE' },
  verifySecret: { setting: 'JWT_VERIFY_SECRET', isSecret: true },
  tls: { setting: 'TLS', default: 'on' },
  tlsNames: { setting: 'TLS_NAMES' },
  certsDir: { setting: 'CERTS_DIR', default: 'certs' },
  tlsCertFile: { setting: 'TLS_CERT_FILE' },
  tlsKeyFile: { setting: 'TLS_KEY_FILE' },
  tlsNextCaFile: { setting: 'TLS_NEXT_CA_FILE' },
  trustProxy: { setting: 'TRUST_PROXY' },
  metricsHost: { setting: 'METRICS_HOST' },
  metricsPort: { setting: 'METRICS_PORT' },
  serverProcesses: { setting: 'SERVER_PROCESSES', default: '1' },
  logLevel: { setting: 'LOG_LEVEL', default: 'info' },

  // For the commands, when they call a server.
  commandsUrl: { setting: 'FLEET_AUTH_URL' },
  commandsApiKey: { setting: 'FLEET_AUTH_API_KEY', isSecret: true },
  commandsApiKeyFile: { setting: 'FLEET_AUTH_API_KEY_FILE' },
  commandsCaFile: { setting: 'FLEET_AUTH_CA_FILE' }
} as const satisfies Record<string, Entry>

type Table = typeof OPTIONS

type Kinds = {
  -readonly [Name in keyof Table as Table[Name] extends { kind: object } ? Name : never]: Extract<
    Table[Name],
    { kind: object }
  >['kind']
}

type Given = { [Name in keyof Kinds]?: Parameters<Kinds[Name]['check']>[1] | undefined }

/** The options of the plugin. A bad value stops `register`, with an error that names it. */
export interface FleetAuthOptions extends Given {
  /** A SQLite path, `':memory:'`, or a `postgres://` URL. */
  database: string
}

export type CheckedOptions = { [Name in keyof Kinds]: ReturnType<Kinds[Name]['check']> }

export type SettingName = Extract<Table[keyof Table], { setting: string }>['setting']

/** As typed. An empty value counts as unset. */
export type Settings = Partial<Record<SettingName, string>>

export const ENTRIES = Object.entries<Entry>(OPTIONS)
