// Load with a full TLS 1.3 handshake for each request. wrk would resume its sessions.
import { once } from 'node:events'
import { Agent } from 'node:https'
import { connect, createSecureContext, type EphemeralKeyInfo, type TLSSocket } from 'node:tls'
import type { Server } from './processes.js'
import { certificate, type Request, send } from './requests.js'
import type { Loaded } from './wrk.js'

const CONNECTIONS = 32
/** A host's OpenSSL settings may prefer P-384, whose cost would hide all else. */
const ecdhCurve = 'X25519'

/** Opens a connection for each request. One that resumes does so from its second. */
export function closingAgent(resumes = false): Agent {
  const secureContext = createSecureContext({ ca: certificate(), ecdhCurve })
  return new Agent({ secureContext, maxCachedSessions: Number(resumes), noDelay: true })
}

/** Sends the requests in turn, each on a connection of its own. */
export function onNewConnections(server: Server, requests: Request[]): Loaded {
  const agent = closingAgent()
  let sent = 0

  async function sendUntil(deadline: number): Promise<void> {
    while (performance.now() < deadline) {
      await send(server, requests[sent++ % requests.length] as Request, () => {}, { agent })
    }
  }

  async function load(seconds: number): Promise<{ requests: number }> {
    const sentBefore = sent
    const deadline = performance.now() + seconds * 1000
    await Promise.all(Array.from({ length: CONNECTIONS }, () => sendUntil(deadline)))
    return { requests: sent - sentBefore }
  }

  return [server, load]
}

export async function connectTo({ port }: Server): Promise<TLSSocket> {
  const socket = connect({ host: '127.0.0.1', port, ca: certificate(), ecdhCurve })
  await once(socket, 'secureConnect')
  return socket
}

async function termsOf(server: Server): Promise<string> {
  const socket = await connectTo(server)
  const { name: group } = socket.getEphemeralKeyInfo() as EphemeralKeyInfo
  const { serialNumber } = socket.getPeerCertificate()
  const terms = [socket.getProtocol(), socket.getCipher().name, group, `serial ${serialNumber}`]
  socket.destroy()
  return terms.join(', ')
}

/** The version, cipher, group and certificate. Fails unless all the servers choose the same. */
export async function sharedTerms(servers: Server[]): Promise<string> {
  const terms = new Set(await Promise.all(servers.map(termsOf)))
  if (terms.size > 1) throw new Error(`the servers differ in TLS: ${[...terms].join(' and ')}`)
  return [...terms].join()
}
