// An agent that joins on its first start, and reports to the example collector.
//
//   NODE_EXTRA_CA_CERTS=certs/ca.pem JOIN_KEY=... node dist/examples/agent.js
//
// AGENT_USER, AGENT_PREFIX and STATE_DIR are as for join.sh. If an admin made the user, set
// AGENT_USER and AGENT_PASSWORD in place of JOIN_KEY.
import { loadavg } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
// A machine needs only the small package, and imports this from 'fleet-auth-client'.
import { createAgent } from 'fleet-auth/client'

const {
  COLLECTOR_URL = 'https://localhost:4002',
  STATE_DIR = 'data/agent',
  INTERVAL_MS = '3000',
  JOIN_KEY,
  AGENT_PREFIX,
  AGENT_USER,
  AGENT_PASSWORD
} = process.env

const identity = AGENT_PASSWORD
  ? { password: AGENT_PASSWORD }
  : { stateDir: STATE_DIR, joinKey: JOIN_KEY, prefix: AGENT_PREFIX }
const agent = createAgent({ url: `${COLLECTOR_URL}/auth`, user: AGENT_USER, ...identity })

while (true) {
  try {
    const response = await agent.fetch(`${COLLECTOR_URL}/data`, {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ load: loadavg()[0] }),
      signal: AbortSignal.timeout(5000)
    })
    await response.body?.cancel()
    console.log(`reported: ${response.status}`)
  } catch (error) {
    console.log(`not reported: ${(error as Error).message}`)
  }
  await sleep(Number(INTERVAL_MS))
}
