// Lets a new connection resume an earlier TLS session, which costs the server less.
//
// A resumed session skips the check of the certificate. So it is offered only to the same address
// under the same trust, and only for a while after the handshake that did check.
import type { TLSSocket } from 'node:tls'

/** As long as our server's tickets last. A proxy's may last a week, past its certificate's end. */
const MAX_AGE_MS = 2 * 3600_000

export interface Offer {
  session: Buffer | undefined
  /** Call it only for a connection that is trusted. After any other, the next one starts anew. */
  keepFrom: (socket: TLSSocket) => void
}

export class Resumption {
  #kept: { session: Buffer; trust: string; at: number } | undefined

  /** `trust` is a text that changes with the address and with what is trusted. */
  offer(trust: string): Offer {
    const kept = this.#kept
    this.#kept = undefined
    const isUsable = kept?.trust === trust && Math.abs(Date.now() - kept.at) < MAX_AGE_MS
    return {
      session: isUsable ? kept.session : undefined,
      keepFrom: (socket) => {
        if (socket.isSessionReused()) this.#kept = kept
        else socket.once('session', (session) => (this.#kept = { session, trust, at: Date.now() }))
      }
    }
  }
}
