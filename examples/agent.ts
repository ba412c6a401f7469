// An agent that joins on its first start, reports to the collector, and logs in after each 401.
//
//   NODE_EXTRA_CA_CERTS=certs/ca.pem JOIN_KEY=... node dist/examples/agent.js
//
// AGENT_USER, AGENT_PREFIX and STATE_DIR are as for join.sh. If an admin made the user, set
// AGENT_USER and AGENT_PASSWORD in place of JOIN_KEY.
import { loadavg } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { loadCredentials, markJoined, mustJoin } from './credentials.js'

const {
  COLLECTOR_URL = 'https://localhost:4002',
  JOIN_KEY = '',
  INTERVAL_MS = '3000'
} = process.env

const { user, password } = loadCredentials()
let token = ''

async function post(
  path: string,
  authorization: string,
  body: object
): Promise<{ status: number; text: string }> {
  const headers = { authorization, 'content-type': 'application/json' }
  const response = await fetch(COLLECTOR_URL + path, {
    method: 'POST',
    headers,
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(5000)
  })
  return { status: response.status, text: await response.text() }
}

async function join(): Promise<void> {
  const body = { 'user-name': user, password }
  const { status, text } = await post('/auth/join', `Bearer ${JOIN_KEY.trim()}`, body)
  console.log(status === 200 ? `joined as ${user}` : `join refused with ${status}: ${text}`)
}

async function logIn(): Promise<void> {
  const isJoining = mustJoin()
  // A refused join is followed by a login too: an earlier one may have lost only its reply.
  if (isJoining) await join()
  const credentials = Buffer.from(`${user}:${password}`).toString('base64')
  const { status, text } = await post('/auth/session', `Basic ${credentials}`, {})
  if (status !== 200) throw new Error(`login refused with ${status}`)
  token = (JSON.parse(text) as { token: string }).token
  if (isJoining) markJoined()
  console.log('logged in')
}

async function report(data: object): Promise<number> {
  const { status } = await post('/data', `Bearer ${token}`, data)
  // Only a 401 calls for a new token. After a 503 the old one is still good.
  if (status !== 401) return status
  await logIn()
  return (await post('/data', `Bearer ${token}`, data)).status
}

while (true) {
  try {
    const status = await report({ load: loadavg()[0] })
    console.log(`reported: ${status}`)
  } catch (error) {
    console.log((error as Error).message)
  }
  await sleep(Number(INTERVAL_MS))
}
