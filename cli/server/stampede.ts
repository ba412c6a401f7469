import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Server } from 'node:tls'

/** After an outage the whole fleet connects at once. The kernel may cap this. */
export const BACKLOG = 4096
/** Even a slow server gets through these before an agent gives up. */
const SHORT_BACKLOG = 8
/** So many clients that left, while more were waiting, show a stampede. */
const ALARM = 8
/** A few health checks among many clients that stay raise no alarm. */
const FORGIVEN_PER_ARRIVAL = 1 / 4
/** Longer than agents wait between tries. */
const CALM_MS = 5000
/** One to read the hello, and one for the end behind it. */
const TURNS_TO_SEE_AN_END = 2

/**
 * Gets a TLS server through a stampede. Once clients wait in the backlog for longer than they are
 * willing, each handshake is made for one that has left, and their retries keep it so. The guard
 * then skips those that have left, and shortens the backlog. The kernel turns the excess away at no
 * cost to us, and whoever gets in is served at once.
 */
export class StampedeGuard {
  /** Connections since the backlog was last empty. */
  #inARow = 0
  #abandoned = 0
  /** Set while a stampede lasts. */
  #calmTimer: NodeJS.Timeout | undefined

  private constructor(private readonly server: Server) {}

  /** For a new server, whose only listener for connections is still its own. */
  static protect(server: Server): void {
    const guard = new StampedeGuard(server)
    const ownListeners = server.listeners('connection')
    server.removeAllListeners('connection')
    server.on('connection', async (socket: Socket) => {
      guard.#countArrival()
      if (guard.#calmTimer !== undefined && (await closeIfAbandoned(socket))) return
      for (const shakeHands of ownListeners) shakeHands.call(server, socket)
    })
    server.on('tlsClientError', () => guard.#countAbandoned())
  }

  async #countArrival(): Promise<void> {
    const count = ++this.#inARow
    this.#abandoned = Math.max(0, this.#abandoned - FORGIVEN_PER_ARRIVAL)
    if (count > SHORT_BACKLOG) this.#calmTimer?.refresh()
    // Node accepts one connection a turn, so a turn without one shows that the backlog is empty.
    await nextTurn()
    await nextTurn()
    if (this.#inARow === count) this.#inARow = this.#abandoned = 0
  }

  #countAbandoned(): void {
    if (this.#inARow <= SHORT_BACKLOG || this.#calmTimer !== undefined) return
    if (++this.#abandoned < ALARM) return
    this.#setBacklog(SHORT_BACKLOG)
    this.#calmTimer = setTimeout(() => {
      this.#calmTimer = undefined
      this.#setBacklog(BACKLOG)
    }, CALM_MS).unref()
  }

  /** The kernel takes a second listen() as a new length. Node offers that only on its handle. */
  #setBacklog(length: number): void {
    const { _handle: handle } = this.server as { _handle?: { listen?: (length: number) => void } }
    handle?.listen?.(length)
  }
}

/** A socket shows its end only once it is read. What is read is put back for TLS. */
async function closeIfAbandoned(socket: Socket): Promise<boolean> {
  const received: Buffer[] = []
  const keep = (bytes: Buffer): number => received.push(bytes)
  const close = (): Socket => socket.destroy()
  socket.on('data', keep).on('end', close).on('error', close)
  // The first of these ends the turn that accepted it.
  for (let turn = 0; turn <= TURNS_TO_SEE_AN_END; turn++) await nextTurn()
  if (socket.destroyed) return true
  socket.pause().off('data', keep).off('end', close).unshift(Buffer.concat(received))
  return false
}
