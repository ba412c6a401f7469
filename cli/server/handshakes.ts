import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Server } from 'node:tls'

interface Arrival {
  socket: Socket
  at: number
}

/** Past this the oldest has its turn at once. That slows accepting, and the backlog takes over. */
const MAX_WAITING = 10_000
/** A client that has waited longer may have left. */
const FRESH_MS = 100
/** So that handshakes go on even where connections never stop coming. */
const MAX_ACCEPTING_MS = 50
/** One to begin reading, one for the hello, and one for the end behind it. */
const TURNS_TO_SEE_AN_END = 3

/**
 * Decides the order of TLS handshakes. In the order of arrival, an overloaded server would make each
 * one for a client that has given up, and let nobody in. So it first accepts all that wait, which is
 * cheap, and then shakes hands with the newest.
 */
export class Handshakes {
  readonly #waiting: Arrival[] = []
  #hasJustAccepted = false
  #isWorking = false

  private constructor(private readonly begin: (socket: Socket) => void) {}

  /** For a new server that was made with `pauseOnConnect`. */
  static order(server: Server): void {
    const ownListeners = server.listeners('connection')
    const handshakes = new Handshakes((socket) => {
      for (const listener of ownListeners) listener.call(server, socket)
    })
    server.removeAllListeners('connection')
    server.on('connection', (socket: Socket) => handshakes.#accept(socket))
    server.on('secureConnection', (socket) => socket.resume())
  }

  #accept(socket: Socket): void {
    this.#hasJustAccepted = true
    this.#waiting.push({ socket, at: performance.now() })
    if (this.#waiting.length > MAX_WAITING) this.#serve(this.#waiting.shift() as Arrival)
    if (!this.#isWorking) this.#work()
  }

  /** One handshake a turn of the event loop, so that open connections are served in between. */
  async #work(): Promise<void> {
    this.#isWorking = true
    while (this.#waiting.length > 0) {
      // Node accepts one connection a turn, so a turn without one shows that the backlog is empty.
      const deadline = performance.now() + MAX_ACCEPTING_MS
      do {
        this.#hasJustAccepted = false
        await nextTurn()
      } while (this.#hasJustAccepted && performance.now() < deadline)
      this.#serve(this.#waiting.pop() as Arrival)
    }
    this.#isWorking = false
  }

  async #serve({ socket, at }: Arrival): Promise<void> {
    if (performance.now() - at > FRESH_MS) await closeIfAbandoned(socket)
    if (!socket.destroyed) this.begin(socket)
  }
}

/** A socket shows its end only once it is read. What is read is put back for TLS. */
async function closeIfAbandoned(socket: Socket): Promise<void> {
  const received: Buffer[] = []
  const keep = (bytes: Buffer): number => received.push(bytes)
  const close = (): Socket => socket.destroy()
  socket.on('data', keep).on('end', close).on('error', close).resume()
  for (let turn = 0; turn < TURNS_TO_SEE_AN_END; turn++) await nextTurn()
  if (socket.destroyed) return
  socket.pause().off('data', keep).off('end', close).unshift(Buffer.concat(received))
}
