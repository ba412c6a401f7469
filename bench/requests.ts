import { readFileSync } from 'node:fs'
import { Agent, request, type RequestOptions } from 'node:https'
import { join } from 'node:path'
import { createSecureContext } from 'node:tls'
import type { UserCredentials } from '../index.js'
import { VERSION } from '../client/agent/version.js'
import { httpTransport } from '../client/http/index.js'
import { ADMIN, FOLDER, type Server } from './processes.js'

export interface Request {
  method: 'GET' | 'POST'
  path: string
  headers: Record<string, string>
  body?: string
}

const SENDERS = 32
/** The server stores what these say, so a login without them would be cheaper than an agent's. */
const AGENT_HEADERS = {
  'user-agent': `fleet-agent/${VERSION}`,
  'fleet-agent': 'instance=5f0c2a9e71d4b836; ca=9b1e44c07a2d53f8'
}

function basic({ user, password }: UserCredentials): string {
  return `Basic ${Buffer.from(`${user}:${password}`).toString('base64')}`
}

export function login(user: UserCredentials): Request {
  return {
    method: 'POST',
    path: '/session',
    headers: { ...AGENT_HEADERS, authorization: basic(user), 'content-type': 'application/json' },
    body: '{"agent-id":"node"}'
  }
}

export function check(token: string): Request {
  return { method: 'GET', path: '/verify', headers: { authorization: `Bearer ${token}` } }
}

export function asAdmin(method: Request['method'], path: string, body?: object): Request {
  const headers = { authorization: basic(ADMIN), 'content-type': 'application/json' }
  return { method, path, headers, body: body && JSON.stringify(body) }
}

/** Hands over the reply's bytes, and rejects unless its status is 200. */
export function send(
  { port }: Server,
  { body, ...head }: Request,
  take: (bytes: Buffer) => void,
  options: RequestOptions = {}
): Promise<void> {
  return new Promise((resolve, reject) => {
    const trust = options.agent === undefined ? { ca: certificate() } : {}
    const outgoing = request({ host: '127.0.0.1', port, ...trust, ...head, ...options })
    outgoing.on('response', (response) => {
      response.on('data', take).on('error', reject)
      response.on('end', () => {
        if (response.statusCode === 200) resolve()
        else reject(new Error(`${head.path} answered ${response.statusCode}`))
      })
    })
    outgoing.on('error', reject).end(body)
  })
}

/** Gives the reply's JSON, or null for no body, and the milliseconds that it took. */
export async function timed<Body>(
  server: Server,
  outgoing: Request
): Promise<{ body: Body; ms: number }> {
  const chunks: Buffer[] = []
  const began = performance.now()
  await send(server, outgoing, (bytes) => chunks.push(bytes))
  const ms = performance.now() - began
  return { body: JSON.parse(Buffer.concat(chunks).toString() || 'null') as Body, ms }
}

/** Sends each request once, and gives the replies in order. */
export async function sendAll(server: Server, requests: Request[]): Promise<string[]> {
  const agent = new Agent({
    keepAlive: true,
    secureContext: createSecureContext({ ca: certificate() })
  })
  const replies = requests.map(() => '')
  const queue = requests.entries()
  async function sendFromQueue(): Promise<void> {
    for (const [index, each] of queue) {
      const collect = (bytes: Buffer): void => {
        replies[index] += bytes.toString()
      }
      await send(server, each, collect, { agent })
    }
  }
  await Promise.all(Array.from({ length: SENDERS }, sendFromQueue)).finally(() => agent.destroy())
  return replies
}

export async function tokensFrom(server: Server, requests: Request[]): Promise<string[]> {
  const replies = await sendAll(server, requests)
  return replies.map((text) => (JSON.parse(text) as { token: string }).token)
}

/** What a checker or a sidecar needs to reach this server. */
export async function checkerSettings(server: Server): Promise<NodeJS.ProcessEnv> {
  const request = asAdmin('POST', '/api-key', { name: 'bench', role: 'checker' })
  const { key } = (await timed<{ key: string }>(server, request)).body
  return { SERVER_URL: server.origin, API_KEY: key }
}

/** A server that checked nothing would be fast. The forgery has another token's signature. */
export async function requireRealCheck(
  server: Server,
  [token = '', other = '']: string[]
): Promise<void> {
  await requireRefusal(server, token.replace(/[^.]+$/, other.slice(other.lastIndexOf('.') + 1)))
}

export async function requireRefusal({ origin }: Server, token: string): Promise<void> {
  const { status } = await httpTransport({ url: origin, ca: certificate() })({
    ...check(token),
    path: 'verify'
  })
  if (status !== 401 && status !== 403) throw new Error(`a bad token got ${status}`)
}

export function certificate(): Buffer {
  return readFileSync(join(FOLDER, 'certs/cert.pem'))
}
