// An agent that reports to the collector, and logs in whenever it gets a 401.
//
//   NODE_EXTRA_CA_CERTS=certs/cert.pem AGENT_USER=... AGENT_PASSWORD=... \
//     node dist/examples/agent.js
import { loadavg } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'

const {
  COLLECTOR_URL = 'https://localhost:4002',
  AGENT_USER = '',
  AGENT_PASSWORD = '',
  INTERVAL_MS = '3000'
} = process.env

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

async function logIn(): Promise<void> {
  const credentials = Buffer.from(`${AGENT_USER}:${AGENT_PASSWORD}`).toString('base64')
  const { status, text } = await post('/auth/session', `Basic ${credentials}`, {})
  if (status !== 200) throw new Error(`login refused with ${status}`)
  token = (JSON.parse(text) as { token: string }).token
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
