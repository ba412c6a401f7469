// Tells a program that uses libpq to connect as we do. It cannot have the URL, which holds the
// password, and has parameters that libpq refuses or reads otherwise.
import { createPrivateKey } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { type ConnectionOptions, rootCertificates } from 'node:tls'
import type { PostgresTarget } from './url.js'

/** The TLS files are written to `folder`, which must be private. */
export function libpqVariables(
  target: PostgresTarget,
  folder: string,
  extraCaFile: string | undefined
): Record<string, string | undefined> {
  const { port, database, user, password } = target.settings
  const ssl = target.settings.ssl as ConnectionOptions | false
  const variables = {
    PGHOST: String(target.settings.host).startsWith('/')
      ? String(target.settings.host)
      : target.hostname,
    PGPORT: String(port),
    PGDATABASE: String(database),
    PGUSER: String(user),
    PGPASSWORD: String(password),
    PGOPTIONS: target.options,
    PGCHANNELBINDING: target.channelBinding,
    PGCONNECT_TIMEOUT: String(Math.ceil(target.connectTimeoutMs / 1000)),
    PGGSSENCMODE: 'disable'
  }
  if (!ssl) return { ...variables, PGSSLMODE: 'disable' }

  /** A file that we do not have is named all the same, or libpq would look in the home folder. */
  function file(name: string, content: unknown): string {
    if (content) writeFileSync(join(folder, name), content as string, { mode: 0o600 })
    return join(folder, name)
  }
  // No variable takes a key's passphrase.
  const key = ssl.key && createPrivateKey({ key: ssl.key as Buffer, passphrase: ssl.passphrase })
  return {
    ...variables,
    // Given a CA, libpq checks the chain in either mode, as we do.
    PGSSLMODE: target.checksHostname ? 'verify-full' : 'require',
    PGSSLROOTCERT: file('ca.pem', ssl.ca ?? (target.checksHostname && nodeCas(extraCaFile))),
    PGSSLCERT: file('cert.pem', ssl.cert),
    PGSSLKEY: file('key.pem', key && key.export({ type: 'pkcs8', format: 'pem' })),
    PGSSLCRL: file('crl.pem', ssl.crl),
    PGSSLMINPROTOCOLVERSION: ssl.minVersion,
    PGSSLMAXPROTOCOLVERSION: ssl.maxVersion
  }
}

function nodeCas(extraFile: string | undefined): string {
  const extra = extraFile && existsSync(extraFile) ? readFileSync(extraFile, 'utf8') : ''
  return [...rootCertificates, extra].join('\n')
}
