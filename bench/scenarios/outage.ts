// Agents of the library lose their server for a minute, and come back by themselves.
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { createAgent, type FleetAgent } from '../../client/index.js'
import { generatedUsers, seed } from '../fleets.js'
import { logOf, type Server, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { certificate, check, sendAll } from '../requests.js'

const AGENTS = 2000
const AT_ONCE = 100
const OUTAGE_MS = 60_000
/** More than the longest wait of an agent. */
const LIMIT_MS = 360_000

interface Login {
  user: string
  at: number
}

/** From the server's log, so that nothing prods the agents. */
function loginsAt({ port }: Server): Login[] {
  const wholeLines = readFileSync(logOf(port), 'utf8').split('\n').slice(0, -1)
  return wholeLines
    .map((line) => JSON.parse(line) as { msg: string; user: string; time: string | number })
    .filter(({ msg }) => msg === 'login')
    .map(({ user, time }) => ({ user, at: new Date(time).getTime() }))
}

function usersIn(logins: Login[]): number {
  return new Set(logins.map(({ user }) => user)).size
}

function mostInOneSecond(logins: Login[]): number {
  const inSecondFrom = (start: number): number => {
    return logins.filter(({ at }) => at >= start && at < start + 1000).length
  }
  return Math.max(...logins.map(({ at }) => inSecondFrom(at)))
}

async function tokensOf(agents: FleetAgent[]): Promise<string[]> {
  const tokens: string[] = []
  for (let first = 0; first < agents.length; first += AT_ONCE) {
    const some = agents.slice(first, first + AT_ONCE)
    tokens.push(...(await Promise.all(some.map((agent) => agent.token()))))
  }
  return tokens
}

export async function outage(): Promise<void> {
  const users = generatedUsers(AGENTS)
  const database = await seed(users)
  const before = await startServer('product', database)
  const [url, ca] = [`https://localhost:${before.port}`, certificate()]
  const agents = users.map(({ user, password }) => createAgent({ url, ca, user, password }))
  const oldTokens = await tokensOf(agents)

  await before.stop()
  const away = sleep(OUTAGE_MS)
  // The worst case: all need a token at the same moment, so their waits begin in step.
  agents.forEach((agent, index) => agent.discard(oldTokens[index] ?? ''))
  await Promise.allSettled(agents.map((agent) => agent.token()))
  await away
  const server = await startServer('product', database, { PORT: String(before.port) })
  const backAt = Date.now()
  while (usersIn(loginsAt(server)) < AGENTS && Date.now() - backAt < LIMIT_MS) await sleep(1000)

  const logins = loginsAt(server)
  const seconds = logins.map(({ at }) => (at - backAt) / 1000)
  const busiest = mostInOneSecond(logins)
  report('Agents that came back', `${spread([usersIn(logins)])} of ${spread([AGENTS])}`)
  report('Logins', spread([logins.length]))
  report("Each login, after the server's return", `${spread(seconds)} s`)
  report('Logins in the busiest second', `${busiest}, ratio ${(busiest / AGENTS).toFixed(3)}`)

  const tokens = await tokensOf(agents)
  if (tokens.some((token, index) => token === oldTokens[index])) {
    throw new Error('an agent still has its old token')
  }
  await sendAll(server, tokens.map(check))
  for (const agent of agents) agent.close()
  await server.stop()
}
