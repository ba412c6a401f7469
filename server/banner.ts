// What the server prints for a person once it listens.
import { fetchCaLine, LOOPBACK, shellWord } from '../core/joining/join-command.js'
import { looksLikeHash } from '../core/passwords/hashes.js'
import { agentUrl, localUrl, urlOf } from './address.js'
import type { ServerSettings, Settings } from './settings/index.js'
import type { LoadedAdmins } from './settings/admins.js'
import type { Certificate } from './tls/certificate.js'
import { generatedPin, pairFiles } from './tls/files.js'
import { version } from './version.js'

const FINAL_LINE_ENDS = /\n+$/

/** The address, and commands to try next. It holds no secret. */
export function banner(
  settings: Settings,
  server: ServerSettings,
  port: number,
  admins: LoadedAdmins,
  certificate: Certificate | undefined
): string {
  const url = localUrl(server, port)
  const pin = generatedPin(settings)
  const trust = pin === undefined ? '' : `--cacert ${shellWord(pairFiles(settings).cert.path)} `
  const request = `-H 'Content-Type: application/json' -d '{}' ${shellWord(`${url}/user`)}`
  const whereToSignIn = admins.file ? ` (admins are in ${admins.file.path})` : ''
  const lines = [
    `Console:        ${url}/console/${whereToSignIn}`,
    `Create a user:  curl ${trust}-u ${adminArgument(admins)} ${request}`,
    `Read the API:   ${url}/docs`
  ]
  if (pin !== undefined && certificate?.ca !== undefined) {
    lines.push(
      `Key's pin:      ${pin}`,
      `Fetch the CA:   ${fetchCaLine(agentUrl(server, port), pin)}`
    )
  }
  if (isOutOfReach(server)) {
    lines.push('Only this machine can connect. Unless a proxy runs here, set HOST=0.0.0.0.')
  }
  return `
fleet-auth ${version} is listening on ${urlOf(server, port)}

  ${lines.join('\n  ')}

`
}

function isOutOfReach({ hostname, serverUrl, trustProxy }: ServerSettings): boolean {
  const expectsOthers = serverUrl !== undefined && !LOOPBACK.test(serverUrl.hostname)
  return expectsOthers && LOOPBACK.test(hostname) && trustProxy.length === 0
}

/** Reads the admins file where curl can use it as it is. Otherwise curl asks for a password. */
function adminArgument({ entries, file }: LoadedAdmins): string {
  const [name = '', password = ''] = entries[0] ?? []
  if (file === undefined || looksLikeHash(password)) return shellWord(name)
  const asShellReadsIt = file.bytes.toString().replace(FINAL_LINE_ENDS, '')
  const isUsable = asShellReadsIt === `${name}:${password}`
  return isUsable ? `"$(cat ${shellWord(file.path)})"` : shellWord(name)
}
