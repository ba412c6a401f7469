// The connections that clients open to the server or to the sidecar.
import http, { type IncomingMessage, type ServerResponse } from 'node:http'
import { Server, type Socket } from 'node:net'
import { FleetAuthError } from '../../core/errors.js'

export const TIMEOUTS = {
  headersTimeout: 10_000,
  requestTimeout: 15_000,
  connectionsCheckingInterval: 1000
}
const SILENCE_TIMEOUT_MS = 120_000
const SWEEP_INTERVAL_MS = 100
/** How long a client gets to send what it had under way when the server began to close. */
const LINGER_MS = 1000

/** Ends connections so that each request gets one reply at most, and no reply is lost. */
export class Connections {
  readonly #sockets = new Set<Socket>()
  readonly #latestReply = new Map<Socket, ServerResponse>()
  /** Those whose last reply has been chosen. */
  readonly #ending = new WeakSet<Socket>()
  #draining = false
  /** From then on, a connection that is still between requests can be taken for unused. */
  #quietAt = Infinity

  serve(server: http.Server, handler: http.RequestListener): void {
    server.timeout = SILENCE_TIMEOUT_MS
    server.on('timeout', (socket: Socket) => this.#timeOut(socket))
    server.on('request', (request: IncomingMessage, response: ServerResponse) => {
      if (this.#admit(request, response)) handler(request, response)
    })
    server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)))
    })
    server.on('clientError', (error, socket) => this.#refuse(error, socket as Socket))
  }

  /** Finishes the requests in flight, and cuts what is still open after `graceMs`. */
  async close(servers: http.Server[], graceMs: number): Promise<void> {
    this.#drain()
    const sweeper = setInterval(() => {
      if (performance.now() < this.#quietAt) return
      servers.forEach((server) => server.closeIdleConnections())
    }, SWEEP_INTERVAL_MS)
    const deadline = setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), graceMs)
    await Promise.all(servers.map(stopListening))
    clearInterval(sweeper)
    clearTimeout(deadline)
  }

  /** False for a request behind its connection's last one: it gets no reply, so it must not run. */
  #admit(request: IncomingMessage, response: ServerResponse): boolean {
    const { socket } = request
    if (this.#draining && this.#ending.has(socket)) {
      request.resume()
      return false
    }
    if (!this.#latestReply.has(socket)) socket.once('close', () => this.#latestReply.delete(socket))
    this.#latestReply.set(socket, response)
    if (this.#draining) this.#endAfter(response, socket)
    return true
  }

  /** From here on, each connection is told with its next reply that this is the last. */
  #drain(): void {
    const linger = (): void => {
      this.#quietAt = performance.now() + LINGER_MS
    }
    this.#draining = true
    linger()
    for (const [socket, response] of this.#latestReply) {
      if (response.headersSent) response.once('finish', linger)
      else this.#endAfter(response, socket)
    }
  }

  /**
   * Ends a silent connection, unless its client is waiting for us. A change to many users may take
   * hours, and sends nothing until it is done.
   */
  #timeOut(socket: Socket): void {
    const latest = this.#latestReply.get(socket)
    const isWorking = latest?.req.complete === true && !latest.headersSent
    if (isWorking) socket.setTimeout(socket.timeout ?? 0)
    else socket.destroy()
  }

  /** Ends a connection on which a request stalled, or was not HTTP. */
  #refuse({ code = '' }: NodeJS.ErrnoException, socket: Socket): void {
    const error = refusalFor(code)
    if (error === undefined) {
      socket.destroy()
      return
    }
    const latest = this.#latestReply.get(socket)
    const isOfLatest = latest?.req.complete === false
    if (latest === undefined || (isOfLatest && !latest.headersSent)) {
      cut(socket, error)
      return
    }
    // The latest request keeps its own reply, and gets no second one.
    const end = (): void => cut(socket, isOfLatest ? undefined : error)
    if (latest.writableFinished) end()
    else if (!this.#ending.has(socket)) latest.once('finish', end)
    this.#ending.add(socket)
  }

  #endAfter(response: ServerResponse, socket: Socket): void {
    this.#ending.add(socket)
    response.setHeader('connection', 'close')
    // Node calls this after the last reply. Closing while the client still sends would reset the
    // connection, and with it the replies that the client has yet to read (RFC 9112 section 9.6).
    socket.destroySoon = () => {
      socket.end(() => setTimeout(() => socket.destroy(), LINGER_MS).unref())
    }
  }
}

/** Resolves once the server's last connection has ended. */
async function stopListening(server: http.Server): Promise<void> {
  // HTTP's own close() at once cuts each connection that is between two requests, however busy.
  await new Promise((resolve) => Server.prototype.close.call(server, resolve))
  // This stops its timer.
  server.close()
}

function refusalFor(code: string): FleetAuthError | undefined {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return new FleetAuthError('request_timeout', 'The request took too long to arrive.')
  }
  if (code === 'HPE_HEADER_OVERFLOW') {
    const message = `The headers are larger than ${http.maxHeaderSize} bytes.`
    return new FleetAuthError('headers_too_large', message)
  }
  if (!code.startsWith('HPE_')) return undefined
  return new FleetAuthError('malformed_request', 'The request is not valid HTTP.')
}

function cut(socket: Socket, error: FleetAuthError | undefined): void {
  if (error !== undefined && socket.writable) {
    const body = JSON.stringify({ error: error.code, message: error.message })
    socket.write(
      [
        `HTTP/1.1 ${error.statusCode} ${http.STATUS_CODES[error.statusCode]}`,
        'Content-Type: application/json',
        `Content-Length: ${body.length}`,
        'Cache-Control: no-store',
        'Connection: close',
        '',
        body
      ].join('\r\n')
    )
  }
  socket.destroy()
}
