// A stampede is a whole fleet connecting at once, as after an outage. When clients wait in the
// kernel's backlog for longer than they are willing to, the server makes each TLS handshake for one
// that has already left, and their retries keep it so. The guard notices clients that sent a hello
// and left, closes their connections without a handshake, and shortens the backlog. The kernel then
// turns the excess away at no cost to us, and whoever gets in is served at once. The long backlog
// returns after five calm seconds.
//
// Normally the guard only counts, and holds nothing up. While it suspects a stampede, it holds each
// new connection for three turns of the event loop, to see whether its client has left. A caller
// must call `protect` before it adds any listener for connections, and must listen with `BACKLOG`,
// since that is the length which the guard restores.
import type { Socket } from 'node:net'
import { setImmediate as nextTurn } from 'node:timers/promises'
import type { Server } from 'node:tls'
import type { FastifyBaseLogger } from 'fastify'

/** After an outage the whole fleet connects at once. The kernel may cap this. */
export const BACKLOG = 4096
/** Even a slow server gets through these before an agent gives up. */
const SHORT_BACKLOG = 8
/** Nobody has waited too long in a backlog that was empty this recently. */
const LONG_WAIT_MS = 250
/** So many clients that gave up, each soon after the last, show a stampede. */
const ALARM = 8
const SOON_MS = 1000
/** Longer than agents wait between tries. */
const CALM_MS = 5000
/** A short backlog hides whether clients would still give up, so the long one is tried again. */
const RETRY_LONG_BACKLOG_MS = 30_000
/** One to read the hello, and one for the end behind it. */
const TURNS_TO_SEE_AN_END = 2

/** A health check leaves without a word. One that gave up had sent its hello, and got no answer. */
type Client = 'waits' | 'left silently' | 'gave up'

export class StampedeGuard {
  /** Connections since the backlog was last empty. */
  #inARow = 0
  #rowBeganAt = 0
  /** Proves nothing, as a client may distrust the certificate. It is a reason to look closer. */
  #handshakeFailedInRow = false
  #gaveUp = 0
  #lastGaveUpAt = 0
  /** Set while a stampede lasts. */
  #calmTimer: NodeJS.Timeout | undefined
  /** Set while the backlog is short. */
  #shortTimer: NodeJS.Timeout | undefined

  private constructor(
    private readonly server: Server,
    private readonly log: FastifyBaseLogger
  ) {}

  /** For a new server, whose only listener for connections is still its own. */
  static protect(server: Server, log: FastifyBaseLogger): void {
    const guard = new StampedeGuard(server, log)
    const ownListeners = server.listeners('connection')
    server.removeAllListeners('connection')
    server.on('connection', async (socket: Socket) => {
      guard.#countArrival()
      if (guard.#isWary) {
        const client = await closeIfAbandoned(socket)
        if (client === 'gave up') guard.#countGivingUp()
        if (client !== 'waits') return
      }
      for (const shakeHands of ownListeners) shakeHands.call(server, socket)
    })
    server.on('tlsClientError', () => {
      guard.#handshakeFailedInRow = true
    })
  }

  get #isWary(): boolean {
    if (this.#calmTimer !== undefined) return true
    if (!this.#handshakeFailedInRow || this.#inARow <= SHORT_BACKLOG) return false
    return performance.now() - this.#rowBeganAt >= LONG_WAIT_MS
  }

  async #countArrival(): Promise<void> {
    const count = ++this.#inARow
    if (count === 1) {
      this.#rowBeganAt = performance.now()
      this.#handshakeFailedInRow = false
      this.#gaveUp = 0
    }
    if (count > SHORT_BACKLOG && this.#shortTimer !== undefined) this.#calmTimer?.refresh()
    // Node accepts one connection a turn, so a turn without one shows that the backlog is empty.
    await nextTurn()
    await nextTurn()
    if (this.#inARow === count) this.#inARow = 0
  }

  #countGivingUp(): void {
    if (this.#shortTimer !== undefined) return
    const now = performance.now()
    if (now - this.#lastGaveUpAt > SOON_MS) this.#gaveUp = 0
    this.#lastGaveUpAt = now
    if (++this.#gaveUp >= ALARM) this.#raiseAlarm()
  }

  #raiseAlarm(): void {
    if (this.#calmTimer === undefined) {
      this.log.warn('stampede began: clients give up waiting, so the excess is turned away')
    }
    this.#gaveUp = 0
    this.#setBacklog(SHORT_BACKLOG)
    this.#shortTimer = setTimeout(() => this.#restoreBacklog(), RETRY_LONG_BACKLOG_MS).unref()
    clearTimeout(this.#calmTimer)
    this.#calmTimer = setTimeout(() => this.#endAlarm(), CALM_MS).unref()
  }

  #endAlarm(): void {
    this.#calmTimer = undefined
    this.#restoreBacklog()
    this.log.info('stampede ended')
  }

  #restoreBacklog(): void {
    clearTimeout(this.#shortTimer)
    this.#shortTimer = undefined
    this.#setBacklog(BACKLOG)
  }

  /** The kernel takes a second listen() as a new length. Node offers that only on its handle. */
  #setBacklog(length: number): void {
    const { _handle: handle } = this.server as { _handle?: { listen?: (length: number) => void } }
    handle?.listen?.(length)
  }
}

/** A socket shows its end only once it is read. What is read is put back for TLS. */
async function closeIfAbandoned(socket: Socket): Promise<Client> {
  const received: Buffer[] = []
  const keep = (bytes: Buffer): number => received.push(bytes)
  const close = (): Socket => socket.destroy()
  socket.on('data', keep).on('end', close).on('error', close)
  // The first of these ends the turn that accepted it.
  for (let turn = 0; turn <= TURNS_TO_SEE_AN_END; turn++) await nextTurn()
  if (socket.destroyed) return received.length > 0 ? 'gave up' : 'left silently'
  socket.pause().off('data', keep).off('end', close).unshift(Buffer.concat(received))
  return 'waits'
}
