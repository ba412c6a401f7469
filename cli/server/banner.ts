import { isIPv6 } from 'node:net'
import { looksLikeHash } from '../../core/hashes.js'
import type { LoadedAdmins } from '../settings/admins.js'
import type { ServerSettings, Settings } from '../settings/index.js'
import { version } from '../version.js'
import { OWN_CERT_FILE } from './certificate.js'

const EVERY_ADDRESS = ['0.0.0.0', '::']
const FINAL_LINE_ENDS = /\n+$/
const NEEDS_NO_QUOTES = /^[\w./-]+$/

export function urlOf({ host, tls }: Pick<ServerSettings, 'host' | 'tls'>, port: number): string {
  const scheme = tls ? 'https' : 'http'
  const hostInUrl = isIPv6(host) ? `[${host}]` : host
  return `${scheme}://${hostInUrl}:${port}`
}

/** The address, and a command to try next. It holds no secret. */
export function banner(
  settings: Settings,
  server: ServerSettings,
  port: number,
  admins: LoadedAdmins
): string {
  const host = EVERY_ADDRESS.includes(server.host) ? 'localhost' : server.host
  const url = urlOf({ ...server, host }, port)
  const isSelfSigned = server.tls && settings.TLS_CERT_FILE === undefined
  const trust = isSelfSigned ? `--cacert ${OWN_CERT_FILE} ` : ''
  const emptyBody = "-H 'Content-Type: application/json' -d '{}'"
  return `
fleet-auth ${version} is listening on ${urlOf(server, port)}

  Create a user:  curl ${trust}-u ${adminArgument(admins)} ${emptyBody} ${url}/user
  Read the API:   ${url}/docs

`
}

/** Reads the admins file where curl can use it as it stands. Otherwise curl asks for a password. */
function adminArgument({ entries, file }: LoadedAdmins): string {
  const [name = '', password = ''] = entries[0] ?? []
  if (file === undefined || looksLikeHash(password)) return shellWord(name)
  const asShellReadsIt = file.bytes.toString().replace(FINAL_LINE_ENDS, '')
  const isUsable = asShellReadsIt === `${name}:${password}`
  return isUsable ? `"$(cat ${shellWord(file.path)})"` : shellWord(name)
}

function shellWord(text: string): string {
  return NEEDS_NO_QUOTES.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}
