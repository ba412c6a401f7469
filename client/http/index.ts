// The transport of Node programs. It follows no redirect, and sends nothing before it trusts.
import { once } from 'node:events'
import type { ClientRequestArgs, IncomingMessage } from 'node:http'
import { connect, type Socket } from 'node:net'
import { createSecureContext } from 'node:tls'
import { FleetAuthError } from '../../core/errors.js'
import { badOption, codeOf, retryableError } from '../failures.js'
import type { Answer, Call, Transport } from '../transport.js'
import { connectTrusted } from './connection.js'
import { hostnameOf } from './names.js'
import { Agent, request } from './node-http.js'
import { type Environment, proxyFor } from './proxy.js'
import type { Resumption } from './resumption.js'

export interface HttpOptions {
  /** The server, with any path before its routes. */
  url: string
  /** Certificates in PEM, trusted in place of the process's own. */
  ca?: string | Buffer
  /** Trusts the server with this key, whatever its certificate says. */
  pin?: string
  /** Sent with every call, such as `authorization`. */
  headers?: Record<string, string>
  /** For a whole call. 30 seconds by default. */
  timeoutMs?: number
  /** The largest reply. No limit by default. */
  maxBytes?: number
  /** Keeps connections for later calls. Idle ones keep no process alive. */
  keepAlive?: boolean
  /** Carries a TLS session from one connection to the next. Not with a pin, which needs the key. */
  resumption?: Resumption
  /** Where HTTPS_PROXY and NO_PROXY are read. */
  env?: Environment
}

/** `close` ends the calls under way, and the idle connections. */
export type HttpTransport = Transport & { close: () => void }

type Connecting = ClientRequestArgs & { ended: AbortSignal }

const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/

/** The address with no slash at its end. It is never quoted, as a secret may be in its place. */
export function checkUrl(given: unknown): string {
  const text = String(given).trim()
  const url = URL.canParse(text) ? new URL(text) : undefined
  const isLocal = url?.protocol === 'http:' && LOOPBACK.test(url.hostname)
  if (url === undefined || (url.protocol !== 'https:' && !isLocal)) {
    throw badOption("The server's address must begin with https://.")
  }
  if (url.username || url.password || url.search || url.hash) {
    throw badOption("The server's address must have no name, password, query or fragment.")
  }
  return url.origin + url.pathname.replace(/\/+$/, '')
}

async function answerIn(reply: IncomingMessage, peer: string, maxBytes: number): Promise<Answer> {
  const status = reply.statusCode ?? 0
  if (status >= 300 && status < 400) {
    throw retryableError(`${peer} answered with a redirect. Give the server's own address.`)
  }
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of reply) {
    chunks.push(chunk)
    size += chunk.length
    if (size > maxBytes) throw retryableError(`${peer} sent too long a reply. Check the address.`)
  }
  const headers = reply.headers as Answer['headers']
  return { status, headers, body: Buffer.concat(chunks).toString() }
}

export function httpTransport(options: HttpOptions): HttpTransport {
  const { ca, pin, keepAlive, timeoutMs = 30_000, maxBytes = Infinity } = options
  const server = new URL(`${checkUrl(options.url)}/`)
  const proxy = proxyFor(server, options.env ?? process.env)
  const route = { server, proxy, pin, secureContext: ca ? createSecureContext({ ca }) : undefined }
  const address = { host: hostnameOf(server), port: Number(server.port || 80), noDelay: true }
  const underWay = new Set<AbortController>()

  // With a timeout, the pool heeds the server's Keep-Alive header.
  const agent = Object.assign(new Agent({ keepAlive, timeout: 60_000 }), {
    createConnection({ ended }: Connecting, done: (error: unknown, socket?: Socket) => void) {
      if (server.protocol === 'http:') return connect(address)
      const offer = pin ? undefined : options.resumption?.offer(`${server.host} ${ca}`)
      connectTrusted(route, ended, offer).then((socket) => done(null, socket), done)
    }
  })

  async function send({ method, path, headers, body, signal }: Call): Promise<Answer> {
    signal?.throwIfAborted()
    const ending = new AbortController()
    const end = (): void => ending.abort()
    const timer = setTimeout(end, timeoutMs)
    signal?.addEventListener('abort', end)
    underWay.add(ending)
    const target: Connecting = {
      ...address,
      agent,
      method,
      path: server.pathname + path,
      headers: { host: server.host, ...options.headers, ...headers },
      signal: ending.signal,
      ended: ending.signal
    }
    try {
      const outgoing = request(target).on('error', () => {})
      const [reply] = await once(outgoing.end(body), 'response')
      return await answerIn(reply, server.host, maxBytes)
    } catch (error) {
      const cause = ending.signal.aborted ? 'in time' : `(${codeOf(error)})`
      end()
      if (error instanceof FleetAuthError) throw error
      throw retryableError(
        `${server.host} did not answer ${cause}. Check the address, and that the server runs.`
      )
    } finally {
      clearTimeout(timer)
      signal?.removeEventListener('abort', end)
      underWay.delete(ending)
    }
  }

  function close(): void {
    for (const ending of underWay) ending.abort()
    agent.destroy()
  }

  return Object.assign(send, { close })
}
