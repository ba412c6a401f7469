// A TLS connection that is handed over only once the server is trusted.
import { createHash } from 'node:crypto'
import { once } from 'node:events'
import { connect, type SecureContext, type TLSSocket } from 'node:tls'
import type { FleetAuthError } from '../../core/errors.js'
import { codeOf, permanentError } from '../failures.js'
import { connectToAny } from './addresses.js'
import { expecting, hostnameOf } from './names.js'
import { tunnel } from './proxy.js'
import type { Offer } from './resumption.js'

export interface Route {
  server: URL
  proxy?: URL
  pin?: string
  secureContext?: SecureContext
}

interface Objection {
  cause: 'pin' | 'early' | 'expired' | 'name' | 'issuer'
  text: string
}

const distrusts = new WeakMap<object, Objection['cause']>()

/** What was wrong with the server's certificate, if a call failed for that. */
export function causeOfDistrust(error: unknown): Objection['cause'] | undefined {
  return distrusts.get(error as object)
}

/** Whether a call failed for the server's certificate, and so sent nothing. */
export function isDistrust(error: unknown): boolean {
  return distrusts.has(error as object)
}

function pinOf(socket: TLSSocket): string {
  const key = socket.getPeerX509Certificate()?.publicKey.export({ type: 'spki', format: 'der' })
  const digest = createHash('sha256').update(key ?? '')
  return `sha256//${digest.digest('base64')}`
}

function objectionTo(socket: TLSSocket, pin?: string): Objection | undefined {
  if (pin !== undefined) {
    if (pinOf(socket) === pin) return undefined
    const text =
      'does not match the pin. Check the address, and use the pin that the server prints.'
    return { cause: 'pin', text }
  }
  if (socket.authorized) return undefined
  const reason = String(socket.authorizationError)
  if (reason === 'CERT_NOT_YET_VALID' || reason === 'CERT_HAS_EXPIRED') {
    const now = new Date().toISOString()
    const text = `is not valid at ${now}. Set this machine's clock, or renew the certificate.`
    return { cause: reason === 'CERT_HAS_EXPIRED' ? 'expired' : 'early', text }
  }
  if (reason === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    const text =
      'is for other names. Use one of those in the address, or add this one to TLS_NAMES.'
    return { cause: 'name', text }
  }
  const text = `is not trusted (${reason}). Check the address, and give the server's pin or CA.`
  return { cause: 'issuer', text }
}

function notTls({ host }: URL): FleetAuthError {
  return permanentError(`${host} does not speak TLS. Check the address and its port.`)
}

export async function connectTrusted(
  route: Route,
  signal: AbortSignal,
  offer?: Offer
): Promise<TLSSocket> {
  const { server, proxy, pin, secureContext } = route
  const hostname = hostnameOf(server)
  const port = Number(server.port || 443)
  const socket = connect({
    ...expecting(hostname),
    socket: await (proxy ? tunnel(proxy, server, signal) : connectToAny(hostname, port, signal)),
    secureContext,
    session: offer?.session,
    // The verdict is read below, where NODE_TLS_REJECT_UNAUTHORIZED cannot overrule it.
    rejectUnauthorized: false
  })
  try {
    await once(socket, 'secureConnect', { signal })
    const objection = objectionTo(socket, pin)
    if (objection === undefined) {
      offer?.keepFrom(socket)
      return socket.setNoDelay()
    }
    const error = permanentError(`The certificate of ${server.host} ${objection.text}`)
    distrusts.set(error, objection.cause)
    throw error
  } catch (error) {
    socket.on('error', () => {}).destroy()
    throw /WRONG_VERSION_NUMBER|PACKET_LENGTH/.test(codeOf(error)) ? notTls(server) : error
  }
}
