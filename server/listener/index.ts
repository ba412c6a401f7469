import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import { type AddressInfo, Server, type Socket } from 'node:net'
import type { SecureContextOptions } from 'node:tls'
import type { FastifyBaseLogger } from 'fastify'
import { Failure } from '../failure.js'
import { withoutBrackets } from '../settings/names.js'
import { Connections } from './connections.js'
import { BACKLOG, StampedeGuard } from './stampede.js'

export interface Endpoint {
  hostname: string
  port: number
  /** The settings to name if listening fails. */
  names: { hostname: string; port: string }
  tls?: SecureContextOptions
  log: FastifyBaseLogger
  onConnection?: () => void
}

const TIMEOUTS = {
  handshakeTimeout: 10_000,
  headersTimeout: 10_000,
  requestTimeout: 15_000,
  keepAliveTimeout: 72_000,
  connectionsCheckingInterval: 1000
}
const SILENCE_TIMEOUT_MS = 120_000
const SWEEP_INTERVAL_MS = 100
/** "localhost" often names ::1 on a machine that has no IPv6. */
const UNUSABLE_ADDRESS = ['EADDRNOTAVAIL', 'EAFNOSUPPORT']

/**
 * Listens on every address of a hostname. Fastify's own listen() hides its second server, which a
 * reload must reach too.
 */
export class Listener {
  readonly #servers: Array<http.Server | https.Server> = []
  readonly #sockets = new Set<Socket>()
  readonly #connections = new Connections()
  port = 0

  static async open(endpoint: Endpoint, handler: http.RequestListener): Promise<Listener> {
    const listener = new Listener()
    listener.port = endpoint.port
    try {
      await listener.#bindAll(endpoint, handler)
    } catch (error) {
      await listener.close(0)
      throw cannotListen(endpoint, error as NodeJS.ErrnoException)
    }
    return listener
  }

  /** Open connections keep the certificate that they began with. */
  useCertificate(tls: SecureContextOptions): void {
    for (const server of this.#servers) {
      if (server instanceof https.Server) server.setSecureContext(tls)
    }
  }

  /** Finishes the requests in flight, and cuts what is still open after `graceMs`. */
  async close(graceMs: number): Promise<void> {
    this.#connections.drain()
    const sweeper = setInterval(() => {
      if (!this.#connections.areQuiet) return
      this.#servers.forEach((server) => server.closeIdleConnections())
    }, SWEEP_INTERVAL_MS)
    const deadline = setTimeout(() => this.#sockets.forEach((socket) => socket.destroy()), graceMs)
    await Promise.all(this.#servers.map(stopListening))
    clearInterval(sweeper)
    clearTimeout(deadline)
  }

  async #bindAll(endpoint: Endpoint, handler: http.RequestListener): Promise<void> {
    const addresses = await addressesOf(endpoint.hostname)
    for (const [index, address] of addresses.entries()) {
      const server = this.#createServer(endpoint, handler)
      try {
        await once(server.listen({ host: address, port: this.port, backlog: BACKLOG }), 'listening')
      } catch (error) {
        const { code = '' } = error as NodeJS.ErrnoException
        const hasAnother = this.#servers.length > 0 || index < addresses.length - 1
        if (UNUSABLE_ADDRESS.includes(code) && hasAnother) continue
        throw error
      }
      // A failed accept costs that connection alone.
      server.on('error', ({ code }: NodeJS.ErrnoException) => {
        endpoint.log.error({ code }, 'a connection could not be accepted')
      })
      this.#servers.push(server)
      this.port = (server.address() as AddressInfo).port
    }
  }

  #createServer(
    { tls, log, onConnection }: Endpoint,
    handler: http.RequestListener
  ): http.Server | https.Server {
    const server = tls ? https.createServer({ ...TIMEOUTS, ...tls }) : http.createServer(TIMEOUTS)
    if (server instanceof https.Server) StampedeGuard.protect(server, log)
    server.timeout = SILENCE_TIMEOUT_MS
    server.on('timeout', (socket: Socket) => this.#connections.timeOut(socket))
    server.on('request', (request: http.IncomingMessage, response: http.ServerResponse) => {
      if (this.#connections.admit(request, response)) handler(request, response)
    })
    server.on('connection', (socket: Socket) => {
      this.#sockets.add(socket.once('close', () => this.#sockets.delete(socket)))
      onConnection?.()
    })
    server.on('clientError', (error, socket) => this.#connections.refuse(error, socket as Socket))
    return server
  }
}

async function addressesOf(hostname: string): Promise<string[]> {
  const found = await lookup(withoutBrackets(hostname), { all: true })
  return [...new Set(found.map(({ address }) => address))]
}

/** Resolves once the server's last connection has ended. */
async function stopListening(server: http.Server | https.Server): Promise<void> {
  // HTTP's own close() at once cuts each connection that is between two requests, however busy.
  await new Promise((resolve) => Server.prototype.close.call(server, resolve))
  // This stops its timer.
  server.close()
}

function cannotListen(
  { hostname, port, names }: Endpoint,
  { code }: NodeJS.ErrnoException
): Failure {
  if (code === 'EADDRINUSE') {
    return new Failure(
      `${names.port} ${port} is in use on ${hostname}: ` +
        `stop what listens there, or set ${names.port} to another port`
    )
  }
  if (code === 'EACCES') {
    return new Failure(
      `${names.port} ${port} needs privileges that this user lacks: choose one above 1023`
    )
  }
  return new Failure(
    `${names.hostname} ${JSON.stringify(hostname)} is not an address of this machine (${code}): ` +
      'use localhost, 0.0.0.0, :: or one of its own addresses'
  )
}
