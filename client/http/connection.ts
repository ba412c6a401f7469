// A TLS connection that is handed over only once the server is trusted.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { isIP } from 'node:net'
import { connect, type SecureContext, type TLSSocket } from 'node:tls'
import type { FleetAuthError } from '../../core/errors.js'
import { codeOf, permanentError } from '../failures.js'
import { hostnameOf, tunnel } from './proxy.js'

export interface Route {
  server: URL
  proxy?: URL
  pin?: string
  secureContext?: SecureContext
}

const distrusts = new WeakSet<object>()

/** Whether a call failed for the server's certificate, and so sent nothing. */
export function isDistrust(error: unknown): boolean {
  return distrusts.has(error as object)
}

function pinOf(socket: TLSSocket): string {
  const key = socket.getPeerX509Certificate()?.publicKey.export({ type: 'spki', format: 'der' })
  const digest = createHash('sha256').update(key ?? '')
  return `sha256//${digest.digest('base64')}`
}

function objectionTo(socket: TLSSocket, pin?: string): string | undefined {
  if (pin !== undefined) {
    if (pinOf(socket) === pin) return undefined
    return 'does not match the pin. Check the address, and use the pin that the server prints.'
  }
  if (socket.authorized) return undefined
  const reason = String(socket.authorizationError)
  if (reason === 'CERT_NOT_YET_VALID' || reason === 'CERT_HAS_EXPIRED') {
    const now = new Date().toISOString()
    return `is not valid at ${now}. Set this machine's clock, or renew the certificate.`
  }
  if (reason === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return 'is for other names. Use one of those in the address, or add this one to TLS_NAMES.'
  }
  return `is not trusted (${reason}). Check the address, and give the server's pin or CA.`
}

function notTls({ host }: URL): FleetAuthError {
  return permanentError(`${host} does not speak TLS. Check the address and its port.`)
}

export async function connectTrusted(route: Route, signal: AbortSignal): Promise<TLSSocket> {
  const { server, proxy, pin, secureContext } = route
  const hostname = hostnameOf(server)
  const socket = connect({
    host: hostname,
    port: Number(server.port || 443),
    servername: isIP(hostname) ? undefined : hostname,
    socket: proxy && (await tunnel(proxy, server, signal)),
    secureContext,
    // The verdict is read below, where NODE_TLS_REJECT_UNAUTHORIZED cannot overrule it.
    rejectUnauthorized: false
  })
  try {
    await once(socket, 'secureConnect', { signal })
    const objection = objectionTo(socket, pin)
    if (objection === undefined) return socket.setNoDelay()
    const error = permanentError(`The certificate of ${server.host} ${objection}`)
    distrusts.add(error)
    throw error
  } catch (error) {
    socket.on('error', () => {}).destroy()
    throw /WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(codeOf(error)) ? notTls(server) : error
  }
}
