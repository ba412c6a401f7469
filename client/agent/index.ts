import { MachineAgent } from './agent.js'
import { fetchWithToken } from './fetch.js'
import type { AgentOptions } from './options.js'

/** A machine's client, which keeps a valid token at hand. */
export interface FleetAgent {
  /** Joins and logs in as needed. Callers at the same time share one login. */
  token: () => Promise<string>
  /** Says that a service refused this token, so that `token()` gets another. */
  discard: (token: string) => void
  /** The global `fetch`, with the token. After a 401 it logs in and repeats the request, once. */
  fetch: (input: string | URL | Request, init?: RequestInit) => Promise<Response>
  /** Changes the password now. With a trust there is none, and it rejects. */
  rotate: () => Promise<void>
  /** Stops it. An idle agent keeps no process alive, even without this. */
  close: () => void
}

/**
 * Makes a machine's client. It throws on a bad option, and touches neither the disk nor the network
 * before it is used.
 *
 * @example
 * import { createAgent } from 'fleet-auth/client'
 *
 * const agent = createAgent({
 *   url: 'https://auth.example.com',
 *   stateDir: '/var/lib/fleet-agent',
 *   joinKey: process.env.JOIN_KEY
 * })
 * await agent.fetch('https://ingest.example.com/readings', { method: 'POST', body: '21.5' })
 */
export function createAgent(options: AgentOptions): FleetAgent {
  const agent = new MachineAgent(options)
  return {
    token: () => agent.token(),
    discard: (token) => agent.discard(token),
    fetch: (input, init) => fetchWithToken(agent, input, init ?? {}),
    rotate: () => agent.rotate(),
    close: () => agent.close()
  }
}
