import { readFileSync } from 'node:fs'
import { checkServerIdentity, type ConnectionOptions, type SecureVersion } from 'node:tls'
import { OptionError } from '../../core/errors.js'
import type { Parameters } from './parameters.js'

export const FILE_PARAMETERS = ['sslrootcert', 'sslcert', 'sslkey', 'sslcrl']

/** What the `ssl` parameter of Node's and Java's drivers means. */
const MODE_BY_SSL: Record<string, string> = {
  true: 'verify-full',
  1: 'verify-full',
  require: 'require',
  'no-verify': 'require'
}

/** The TLS options for a hostname, as libpq would choose them, or false for none. */
export function tlsFor(parameters: Parameters, hostname: string): ConnectionOptions | false {
  const mode = modeOf(parameters)
  if (mode === 'disable') return false

  const trustsSystem = parameters.get('sslrootcert') === 'system'
  const ca = trustsSystem ? undefined : fileIn(parameters, 'sslrootcert')
  if (trustsSystem && mode !== 'verify-full') {
    throw new OptionError('database', 'has sslrootcert=system, which needs sslmode=verify-full')
  }
  const checksChain = mode === 'verify-full' || ca !== undefined
  if (!checksChain && (mode === 'verify-ca' || parameters.get('sslcrl'))) {
    const what = mode === 'verify-ca' ? 'sslmode=verify-ca' : 'sslcrl'
    throw new OptionError('database', `has ${what}, which needs sslrootcert=FILE too`)
  }

  return {
    ca,
    cert: fileIn(parameters, 'sslcert'),
    key: fileIn(parameters, 'sslkey'),
    crl: fileIn(parameters, 'sslcrl'),
    passphrase: parameters.get('sslpassword') ?? '',
    minVersion: parameters.get('ssl_min_protocol_version') as SecureVersion | undefined,
    maxVersion: parameters.get('ssl_max_protocol_version') as SecureVersion | undefined,
    rejectUnauthorized: checksChain,
    // The driver tells Node nothing of an IP address, so Node would check for "localhost".
    checkServerIdentity: (_name, certificate) => {
      return mode === 'verify-full' ? checkServerIdentity(hostname, certificate) : undefined
    }
  }
}

export function modeOf(parameters: Parameters): string {
  const given = parameters.get('sslmode')
  const demanded =
    MODE_BY_SSL[parameters.get('ssl') ?? ''] ??
    (parameters.get('requiressl') === '1' ? 'require' : undefined)
  if (given === 'disable' && demanded !== undefined) {
    throw new OptionError('database', 'both asks for TLS and has sslmode=disable: remove one')
  }
  // With this, the pg package checks everything in any mode that has TLS.
  const checksAll = (parameters.get('uselibpqcompat') ?? 'true') !== 'true'
  if (given !== undefined) return checksAll && given !== 'disable' ? 'verify-full' : given

  const impliesTls = [...FILE_PARAMETERS, 'ssl_min_protocol_version'].some((name) => {
    return parameters.get(name)
  })
  if (impliesTls || parameters.get('sslnegotiation') === 'direct') return 'verify-full'
  return demanded ?? (parameters.get('channel_binding') === 'require' ? 'require' : 'disable')
}

function fileIn(parameters: Parameters, name: string): Buffer | undefined {
  const path = parameters.get(name)
  if (!path) return undefined
  try {
    return readFileSync(path)
  } catch {
    const where = path.includes('-----BEGIN') ? 'give its path, not its contents' : path
    throw new OptionError('database', `names a TLS file in ${name} that cannot be read: ${where}`)
  }
}
