import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import http from 'node:http'
import https from 'node:https'
import type { AddressInfo } from 'node:net'
import type { SecureContextOptions } from 'node:tls'
import type { FastifyBaseLogger } from 'fastify'
import { Connections, TIMEOUTS } from '../../client/http/incoming.js'
import { Failure } from '../failure.js'
import { withoutBrackets } from '../settings/names.js'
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

const LIMITS = { ...TIMEOUTS, handshakeTimeout: 10_000, keepAliveTimeout: 72_000 }
/** "localhost" often names ::1 on a machine that has no IPv6. */
const UNUSABLE_ADDRESS = ['EADDRNOTAVAIL', 'EAFNOSUPPORT']

/**
 * Listens on every address of a hostname. Fastify's own listen() hides its second server, which a
 * reload must reach too.
 */
export class Listener {
  readonly #servers: Array<http.Server | https.Server> = []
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
  close(graceMs: number): Promise<void> {
    return this.#connections.close(this.#servers, graceMs)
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
    const server = tls ? https.createServer({ ...LIMITS, ...tls }) : http.createServer(LIMITS)
    if (server instanceof https.Server) StampedeGuard.protect(server, log)
    this.#connections.serve(server, handler)
    if (onConnection) server.on('connection', () => onConnection())
    return server
  }
}

async function addressesOf(hostname: string): Promise<string[]> {
  const found = await lookup(withoutBrackets(hostname), { all: true })
  return [...new Set(found.map(({ address }) => address))]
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
