import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { OptionError } from '../../core/errors.js'
import { ENTRIES, type FleetAuthOptions, ROUTE_GROUPS } from '../../core/options/table.js'
import { isPostgresUrl } from '../../store/database.js'
import { Failure } from '../failure.js'
import { createOnce, type OnGenerated } from '../first-run.js'
import { readTextFile } from '../text-file.js'
import { databaseOf, inDataDir, listOf, type SettingName, type Settings } from './index.js'
import { type LoadedAdmins, loadViewers } from './admins.js'
import { requireEnvFileOfOlderBackup } from './backup-copy.js'
import { typedOrFromFile } from './secret-files.js'

/** The options that a setting gives as it is. */
function plainOptions(settings: Settings): Record<string, unknown> {
  const options: Record<string, unknown> = {}
  for (const [option, { setting, kind }] of ENTRIES) {
    const text = settings[setting as SettingName]
    if (text !== undefined && kind?.fromText) options[option] = kind.fromText(text)
  }
  return options
}

function verifyKeys(settings: Settings): string[] {
  const files = listOf(settings.JWT_VERIFY_KEY_FILES)
  const keys = files.map((file) => readTextFile(file, 'JWT_VERIFY_KEY_FILES').trim())
  return settings.JWT_VERIFY_SECRET === undefined ? keys : [...keys, settings.JWT_VERIFY_SECRET]
}

/** The plugin checks the values. */
export function pluginOptions(
  settings: Settings,
  secret: string | undefined,
  admins: LoadedAdmins
): FleetAuthOptions {
  return {
    ...plainOptions(settings),
    database: databaseOf(settings),
    admins: Object.fromEntries(admins.entries),
    viewers: Object.fromEntries(loadViewers(settings, admins)),
    routes: ROUTE_GROUPS,
    secret,
    privateKey:
      settings.JWT_PRIVATE_KEY_FILE &&
      readTextFile(settings.JWT_PRIVATE_KEY_FILE, 'JWT_PRIVATE_KEY_FILE'),
    verifyKeys: verifyKeys(settings)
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
  if (!existsSync(file)) requireEnvFileOfOlderBackup()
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
    database: firstSet('DATABASE_URL_FILE', 'DATABASE_URL') ?? 'The database in DATA_DIR',
    secret:
      firstSet('JWT_SECRET', 'JWT_SECRET_FILE') ??
      `The secret in DATA_DIR (${inDataDir(settings, 'jwt-secret')})`,
    ...Object.fromEntries(
      keyFiles.map((file, index) => [`verifyKeys[${index}]`, `JWT_VERIFY_KEY_FILES: ${file}`])
    ),
    [`verifyKeys[${keyFiles.length}]`]: 'JWT_VERIFY_SECRET'
  }
  const [, entry] = ENTRIES.find(([name]) => name === option) ?? []
  return names[option] ?? entry?.setting ?? option
}
