import { randomBytes } from 'node:crypto'
import { isPostgresUrl } from '../../store/database.js'
import { OptionError } from '../../core/errors.js'
import { ROUTE_GROUPS } from '../../core/config.js'
import type { FleetAuthOptions } from '../../core/types.js'
import { Failure } from '../failure.js'
import { createOnce, type OnGenerated } from '../first-run.js'
import { readTextFile } from '../text-file.js'
import type { LoadedAdmins } from './admins.js'
import { databaseOf, inDataDir, listOf, type SettingName, type Settings } from './index.js'
import { typedOrFromFile } from './secret-files.js'

const TEXT_OPTIONS = {
  tokenTtl: 'JWT_TTL',
  issuer: 'JWT_ISSUER',
  audience: 'JWT_AUDIENCE',
  purgeInterval: 'PURGE_INTERVAL',
  auditRetention: 'AUDIT_RETENTION',
  guessWindow: 'GUESS_WINDOW'
} satisfies Record<string, SettingName>

const NUMBER_OPTIONS = {
  guessLimit: 'GUESS_LIMIT',
  revokeLimit: 'REVOKE_LIMIT',
  hashQueueSize: 'HASH_QUEUE_SIZE',
  cacheSize: 'CACHE_SIZE'
} satisfies Record<string, SettingName>

/** The plugin checks the values. */
export function pluginOptions(
  settings: Settings,
  secret: string | undefined,
  admins: LoadedAdmins
): FleetAuthOptions {
  return {
    database: databaseOf(settings),
    admins: Object.fromEntries(admins.entries),
    routes: ROUTE_GROUPS,
    secret,
    privateKey:
      settings.JWT_PRIVATE_KEY_FILE &&
      readTextFile(settings.JWT_PRIVATE_KEY_FILE, 'JWT_PRIVATE_KEY_FILE'),
    verifyKeys: [
      ...listOf(settings.JWT_VERIFY_KEY_FILES).map((file) =>
        readTextFile(file, 'JWT_VERIFY_KEY_FILES').trim()
      ),
      ...(settings.JWT_VERIFY_SECRET === undefined ? [] : [settings.JWT_VERIFY_SECRET])
    ],
    ...Object.fromEntries(
      Object.entries(TEXT_OPTIONS).map(([option, name]) => [option, settings[name]])
    ),
    ...Object.fromEntries(
      Object.entries(NUMBER_OPTIONS).map(([option, name]) => [
        option,
        settings[name] && Number(settings[name])
      ])
    )
  }
}

/** Undefined where a private key signs. A first run generates one. */
export async function signingSecret(
  settings: Settings,
  onGenerated: OnGenerated
): Promise<string | undefined> {
  const given = typedOrFromFile(settings, 'JWT_SECRET')
  if (given !== undefined || settings.JWT_PRIVATE_KEY_FILE !== undefined) return given
  if (isPostgresUrl(databaseOf(settings))) {
    throw new Failure(
      'JWT_SECRET is needed with PostgreSQL, so that all replicas share one key: ' +
        'set it to 64 random bytes or more, or set JWT_SECRET_FILE or JWT_PRIVATE_KEY_FILE'
    )
  }
  const file = inDataDir(settings, 'jwt-secret')
  const created = await createOnce(file, 'DATA_DIR', () => randomBytes(64).toString('hex') + '\n')
  if (created) onGenerated('signing secret', file)
  return readTextFile(file, 'DATA_DIR').trim()
}

/** Words an error about an option of the plugin as one about the setting behind it. */
export function inTermsOfSettings(error: unknown, settings: Settings): unknown {
  if (!(error instanceof OptionError)) return error
  return new Failure(`${settingBehind(error.option, settings)} ${error.problem}`)
}

export function settingBehind(option: string, settings: Settings): string {
  const firstSet = (...names: SettingName[]): string | undefined => {
    return names.find((name) => settings[name] !== undefined)
  }
  const keyFiles = listOf(settings.JWT_VERIFY_KEY_FILES)
  const names: Record<string, string> = {
    ...TEXT_OPTIONS,
    ...NUMBER_OPTIONS,
    database: firstSet('DATABASE_URL_FILE', 'DATABASE_URL') ?? 'The database in DATA_DIR',
    secret:
      firstSet('JWT_SECRET', 'JWT_SECRET_FILE') ??
      `The secret in DATA_DIR (${inDataDir(settings, 'jwt-secret')})`,
    privateKey: 'JWT_PRIVATE_KEY_FILE',
    ...Object.fromEntries(
      keyFiles.map((file, index) => [`verifyKeys[${index}]`, `JWT_VERIFY_KEY_FILES: ${file}`])
    ),
    [`verifyKeys[${keyFiles.length}]`]: 'JWT_VERIFY_SECRET'
  }
  return names[option] ?? option
}
