// What a backup holds beside the database: each file, and settings that name only those copies.
import { existsSync, readdirSync } from 'node:fs'
import { adminsFileOf } from '../../server/settings/admins.js'
import {
  databaseOf,
  inDataDir,
  listOf,
  readEnvFile,
  SETTING_NAMES,
  type SettingName,
  type Settings
} from '../../server/settings/index.js'
import { typedOrFromFile } from '../../server/settings/secret-files.js'
import { readBytes, unreadable } from '../../server/text-file.js'
import { inCertsDir } from '../../server/tls/files.js'
import { isPostgresUrl } from '../../store/database.js'
import { FILE_PARAMETERS } from '../../store/postgres/tls.js'
import { decode } from '../../store/postgres/url.js'

export const DATABASE_COPY = 'data/fleet-auth.db'
export const URL_COPY = 'postgres/url'

/** Where the copy of the file that each setting names goes. */
export const COPIES = {
  ADMINS_FILE: 'data/admins',
  VIEWERS_FILE: 'data/viewers',
  JWT_SECRET_FILE: 'data/jwt-secret',
  JWT_PRIVATE_KEY_FILE: 'data/jwt-private-key.pem',
  TLS_CERT_FILE: 'tls/cert.pem',
  TLS_KEY_FILE: 'tls/key.pem',
  TLS_NEXT_CA_FILE: 'tls/next-ca.pem'
} satisfies Settings

const PLACES = ['DATA_DIR', 'CERTS_DIR', 'DATABASE_URL_FILE', 'JWT_VERIFY_KEY_FILES']
const FOR_COMMANDS = /^FLEET_AUTH_/
/** CERTS_DIR may be a folder that has much else. */
const OF_OUR_CA = /^(cert|key|ca|ca-key(-\w+)?)\.pem$/
const FILE_IN_URL = new RegExp(`(?<=[?&])(${FILE_PARAMETERS.join('|')})=([^&]+)`, 'g')

export class Contents {
  readonly files = new Map<string, string | Buffer>()
  readonly settings: Settings = {}
  /** What was not taken. None of these has a setting's value. */
  readonly gaps: string[] = []
  /** Settings of the environment which would lead a restored server to the live files. */
  readonly toUnset: SettingName[] = []
  readonly #live: Settings
  readonly #inEnvFile: Settings

  constructor(live: Settings, env: NodeJS.ProcessEnv) {
    this.#live = live
    this.#inEnvFile = readEnvFile((name) => this.gaps.push(`${name} in .env, which is no setting.`))
    for (const name of SETTING_NAMES) this.#takeSetting(name, Boolean(env[name]))
    this.#takeSigningKeys()
    this.#takeAccounts()
    this.#takeCertificates()
    if (isPostgresUrl(databaseOf(live))) this.#takePostgresUrl(databaseOf(live))
  }

  #takeSetting(name: SettingName, isInEnvironment: boolean): void {
    const value = this.#live[name]
    if (value === undefined) return
    const isDatabase = name === 'DATABASE_URL'
    if (FOR_COMMANDS.test(name)) {
      this.gaps.push(`${name}, which is for commands that call a server.`)
    } else if (name in COPIES || PLACES.includes(name) || (isDatabase && !isPostgresUrl(value))) {
      if (isInEnvironment) this.toUnset.push(name)
    } else if (value === this.#inEnvFile[name]) {
      this.settings[name] = value
    } else if (!isDatabase || this.#live.DATABASE_URL_FILE === undefined) {
      const advice = isDatabase ? `Write it to the copy's ${URL_COPY}` : 'Set it again for the copy'
      this.gaps.push(`${name}, which is set in the environment. ${advice}.`)
    }
  }

  #takeSigningKeys(): void {
    // Its errors do not quote the path, which may be the secret itself.
    const secret = typedOrFromFile(this.#live, 'JWT_SECRET')
    this.#takeNamed('JWT_SECRET_FILE')
    this.#takeNamed('JWT_PRIVATE_KEY_FILE')
    if (secret === undefined && this.#live.JWT_PRIVATE_KEY_FILE === undefined) {
      const generated = inDataDir(this.#live, 'jwt-secret')
      this.#takeGenerated('The signing key', generated, COPIES.JWT_SECRET_FILE)
    }

    const copies = listOf(this.#live.JWT_VERIFY_KEY_FILES).map((path, index) => {
      return this.#take(path, 'JWT_VERIFY_KEY_FILES', `data/jwt-verify-key-${index + 1}`)
    })
    if (copies.length > 0) this.settings.JWT_VERIFY_KEY_FILES = copies.join()
  }

  #takeAccounts(): void {
    const admins = adminsFileOf(this.#live)
    if (this.#live.ADMINS_FILE !== undefined) this.#takeNamed('ADMINS_FILE')
    else if (admins !== undefined) this.#takeGenerated('The admins', admins, COPIES.ADMINS_FILE)
    this.#takeNamed('VIEWERS_FILE')
  }

  #takeCertificates(): void {
    const hasTls = this.#live.TLS?.toLowerCase() !== 'off'
    for (const name of ['TLS_CERT_FILE', 'TLS_KEY_FILE'] as const) {
      if (hasTls) this.#takeNamed(name)
      else if (this.#live[name] !== undefined) this.gaps.push(`${name}, which TLS=off ignores.`)
    }
    this.#takeNamed('TLS_NEXT_CA_FILE')
    if (this.#live.TLS_NEXT_CA_FILE !== undefined) {
      this.gaps.push("The announced CA's private key, which no setting names.")
    }

    // Also where it is not in use now, since agents may still trust it.
    for (const name of namesIn(inCertsDir(this.#live, '').path)) {
      if (OF_OUR_CA.test(name)) {
        this.#take(inCertsDir(this.#live, name).path, 'CERTS_DIR', `certs/${name}`)
      }
    }
    if (hasTls && this.#live.TLS_CERT_FILE === undefined && !this.files.has('certs/cert.pem')) {
      this.gaps.push(notFound('The certificate', inCertsDir(this.#live, 'cert.pem').path))
    }
  }

  #takePostgresUrl(live: string): void {
    const url = live.replace(FILE_IN_URL, (whole, name: string, path: string) => {
      if (name === 'sslrootcert' && path === 'system') return whole
      return `${name}=${this.#take(decode(path), `DATABASE_URL's ${name}`, `postgres/${name}.pem`)}`
    })
    if (this.settings.DATABASE_URL !== undefined) this.settings.DATABASE_URL = url
    // With no URL at all, the copy would start with an empty SQLite database.
    else this.settings.DATABASE_URL_FILE = URL_COPY
    if (this.#live.DATABASE_URL_FILE !== undefined) this.files.set(URL_COPY, `${url}\n`)
    else if (this.settings.DATABASE_URL === undefined) this.files.set(URL_COPY, '')
  }

  #takeNamed(setting: keyof typeof COPIES): void {
    const path = this.#live[setting]
    if (path !== undefined) this.settings[setting] = this.#take(path, setting, COPIES[setting])
  }

  #takeGenerated(what: string, path: string, copy: string): void {
    if (existsSync(path)) this.#take(path, 'DATA_DIR', copy)
    else this.gaps.push(notFound(what, path))
  }

  #take(path: string, label: string, copy: string): string {
    this.files.set(copy, readBytes(path, label))
    return copy
  }
}

function notFound(what: string, path: string): string {
  return `${what}: there is no ${path}. The server may have a setting in its environment.`
}

function namesIn(certsDir: string): string[] {
  try {
    return readdirSync(certsDir)
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return []
    throw unreadable(certsDir, 'CERTS_DIR', error)
  }
}
