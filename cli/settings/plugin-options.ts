import { randomBytes } from 'node:crypto'
import { isPostgresUrl } from '../../plugins/database/index.js'
import { OptionError } from '../../plugins/errors.js'
import { ROUTE_GROUPS } from '../../plugins/options.js'
import type { FleetAuthOptions } from '../../plugins/public-types.js'
import { Failure } from '../failure.js'
import { createOnce } from '../first-run.js'
import { readTextFile } from '../text-file.js'
import { createFirstAdmin, loadAdmins } from './admins.js'
import { databaseOf, inDataDir, listOf, type SettingName, type Settings } from './index.js'

const TEXT_OPTIONS = {
  tokenTtl: 'JWT_TTL', issuer: 'JWT_ISSUER', audience: 'JWT_AUDIENCE', purgeInterval: 'PURGE_INTERVAL', auditRetention: 'AUDIT_RETENTION', guessWindow: 'GUESS_WINDOW'
} satisfies Record<string, SettingName>

const NUMBER_OPTIONS = {
  guessLimit: 'GUESS_LIMIT', revokeLimit: 'REVOKE_LIMIT', hashQueueSize: 'HASH_QUEUE_SIZE', cacheSize: 'CACHE_SIZE'
} satisfies Record<string, SettingName>

/** The plugin checks the values. On a first run this generates the signing secret and an admin. */
export async function pluginOptions (settings: Settings): Promise<FleetAuthOptions> {
  const secret = settings.JWT_SECRET ?? (settings.JWT_PRIVATE_KEY_FILE === undefined ? await generatedSecret(settings) : undefined)
  await createFirstAdmin(settings)
  return {
    database: databaseOf(settings),
    admins: Object.fromEntries(loadAdmins(settings)),
    routes: ROUTE_GROUPS,
    secret,
    privateKey: settings.JWT_PRIVATE_KEY_FILE && readTextFile(settings.JWT_PRIVATE_KEY_FILE, 'JWT_PRIVATE_KEY_FILE'),
    verifyKeys: [
      ...listOf(settings.JWT_VERIFY_KEY_FILES).map((file) => readTextFile(file, 'JWT_VERIFY_KEY_FILES').trim()),
      ...settings.JWT_VERIFY_SECRET === undefined ? [] : [settings.JWT_VERIFY_SECRET]
    ],
    ...Object.fromEntries(Object.entries(TEXT_OPTIONS).map(([option, name]) => [option, settings[name]])),
    ...Object.fromEntries(Object.entries(NUMBER_OPTIONS).map(([option, name]) => [option, settings[name] && Number(settings[name])]))
  }
}

async function generatedSecret (settings: Settings): Promise<string> {
  if (isPostgresUrl(databaseOf(settings))) {
    throw new Failure('JWT_SECRET is needed with PostgreSQL, so that all replicas share one key: set it to 64 random bytes or more, or set JWT_PRIVATE_KEY_FILE')
  }
  const file = inDataDir(settings, 'jwt-secret')
  await createOnce(file, 'DATA_DIR', () => randomBytes(64).toString('hex') + '\n')
  return readTextFile(file, 'DATA_DIR').trim()
}

/** Words an error about an option of the plugin as one about the setting behind it. */
export function inTermsOfSettings (error: unknown, settings: Settings): unknown {
  if (!(error instanceof OptionError)) return error
  const keyFiles = listOf(settings.JWT_VERIFY_KEY_FILES)
  const names: Record<string, string> = {
    ...TEXT_OPTIONS,
    ...NUMBER_OPTIONS,
    database: settings.DATABASE_URL === undefined ? 'The database in DATA_DIR' : 'DATABASE_URL',
    secret: settings.JWT_SECRET === undefined ? `The secret in DATA_DIR (${inDataDir(settings, 'jwt-secret')})` : 'JWT_SECRET',
    privateKey: 'JWT_PRIVATE_KEY_FILE',
    ...Object.fromEntries(keyFiles.map((file, index) => [`verifyKeys[${index}]`, `JWT_VERIFY_KEY_FILES: ${file}`])),
    [`verifyKeys[${keyFiles.length}]`]: 'JWT_VERIFY_SECRET'
  }
  return new Failure(`${names[error.option] ?? error.option} ${error.problem}`)
}
