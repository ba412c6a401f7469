import { isIPv6 } from 'node:net'
import { adminsFileOf, loadAdmins } from '../settings/admins.js'
import { looksLikeHash } from '../../plugins/passwords/hashes.js'
import type { ServerSettings, Settings } from '../settings/index.js'
import { readBytes } from '../text-file.js'
import { version } from '../version.js'
import { OWN_CERT_FILE } from './certificate.js'

export function urlOf ({ host, tls }: Pick<ServerSettings, 'host' | 'tls'>, port: number): string {
  return `${tls ? 'https' : 'http'}://${isIPv6(host) ? `[${host}]` : host}:${port}`
}

/** The address, and a command to try next. It holds no secret. */
export function banner (settings: Settings, server: ServerSettings, port: number): string {
  const url = urlOf({ ...server, host: ['0.0.0.0', '::'].includes(server.host) ? 'localhost' : server.host }, port)
  const trust = server.tls && settings.TLS_CERT_FILE === undefined ? `--cacert ${OWN_CERT_FILE} ` : ''
  return `
fleet-auth ${version} is listening on ${urlOf(server, port)}

  Create a user:  curl ${trust}-u ${adminArgument(settings)} -H 'Content-Type: application/json' -d '{}' ${url}/user
  Read the API:   ${url}/docs

`
}

/** Reads the admins file where curl can use it as it stands. Otherwise curl asks for the password. */
function adminArgument (settings: Settings): string {
  const file = adminsFileOf(settings)
  const [name = '', password = ''] = loadAdmins(settings)[0] ?? []
  const usable = file !== undefined && !looksLikeHash(password) && readBytes(file, 'ADMINS_FILE').toString().replace(/\n+$/, '') === `${name}:${password}`
  return usable ? `"$(cat ${shellWord(file)})"` : shellWord(name)
}

function shellWord (text: string): string {
  return /^[\w./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`
}
