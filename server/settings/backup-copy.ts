// `cp *` leaves out .env. Without it, a copy of a backup would start as another server, with a new
// signing key, admin or certificate.
import { existsSync } from 'node:fs'
import { Failure } from '../failure.js'

export const CHECKSUMS = 'backup.sha256'
/** A backup puts these here, and only its .env names them. */
const NAMED_ONLY_IN_ENV_FILE = ['data/jwt-private-key.pem', 'postgres/url']

export function requireEnvFileOfBackup(signs = [CHECKSUMS]): void {
  const sign = signs.find((path) => existsSync(path))
  if (sign === undefined || existsSync('.env')) return
  throw new Failure(
    `this folder has a backup's ${sign}, but not its .env, which "cp *" leaves out: ` +
      'copy .env from the backup too. To go on without its settings, create an empty .env'
  )
}

/** Those have no checksums, so this is a guess, and only for when a key would be generated. */
export function requireEnvFileOfOlderBackup(): void {
  requireEnvFileOfBackup(NAMED_ONLY_IN_ENV_FILE)
}
