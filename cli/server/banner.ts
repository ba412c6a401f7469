import { isIPv6 } from 'node:net'
import { looksLikeHash } from '../../core/hashes.js'
import type { LoadedAdmins } from '../settings/admins.js'
import type { ServerSettings, Settings } from '../settings/index.js'
import { version } from '../version.js'
import { OWN_CERT_FILE } from './certificate.js'

export function urlOf({ host, tls }: Pick<ServerSettings, 'host' | 'tls'>, port: number): string {
  return `${tls ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${port}`
}

/** The address, and a command to try next. It holds no secret. */
export function banner(
  settings: Settings,
  server: ServerSettings,
  port: number,
  admins: LoadedAdmins
): string {
  const url = urlOf(
    { ...server, host: ['0.0.0.0', '::'].includes(server.host) ? 'localhost' : server.host },
    port
  )
  const trust =
    server.tls && settings.TLS_CERT_FILE === undefined ? `--cacert ${OWN_CERT_FILE} ` : ''
  return `
fleet-auth ${version} is listening on ${urlOf(server, port)}

  Create a user:  curl ${trust}-u ${adminArgument(admins)} -H 'Content-Type: application/json' -d '{}' ${url}/user
  Read the API:   ${url}/docs

`
}

/** Reads the admins file where curl can use it as it stands. Otherwise curl asks for the password. */
function adminArgument({ entries, file }: LoadedAdmins): string {
  const [name = '', password = ''] = entries[0] ?? []
  if (file === undefined || looksLikeHash(password)) return shellWord(name)
  const asShellReadsIt = file.bytes.toString().replace(/\n+$/, '')
  const isUsable = asShellReadsIt === `${name}:${password}`
  return isUsable ? `"$(cat ${shellWord(file.path)})"` : shellWord(name)
}

function shellWord(text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}
