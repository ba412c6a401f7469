import { Agent } from 'node:https'
import { join } from 'node:path'
import { generatedUsers, type Member, seed } from '../fleets.js'
import { repeatDuring } from '../meanwhile.js'
import { crowdCore, ROOT, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { certificate, check, login, send, tokensFrom } from '../requests.js'

interface Outcome {
  gotIn: number
  seconds: number
}

interface Agents {
  stampede: (users: Member[], limitMs: number) => Promise<Outcome>
  queue: (users: Member[], atOnce: number, patienceMs: number) => Promise<Outcome>
}

const { agentsOf, CYCLE_MS } = (await import(join(ROOT, 'test/support/stampede.js'))) as {
  agentsOf: (server: { port: number; ca: Buffer }) => Agents
  CYCLE_MS: number
}

/** The load has one core, and could not offer ten times what a whole core takes. */
const BUSY_LOOPS = 7
const OVERLOAD = 10
const LIMIT_MS = 120_000
const SAMPLE = 2000

function describe({ gotIn, seconds }: Outcome, of: number, baseline: number): string {
  const rate = gotIn / seconds
  const counts = `${spread([gotIn])} of ${spread([of])} in after ${seconds.toFixed(0)} s`
  return `${counts}, ratio ${(rate / baseline).toFixed(2)}`
}

export async function stampede(): Promise<void> {
  const users = generatedUsers(20_000)
  const server = await startServer('product', await seed(users))
  const ca = certificate()
  const agents = agentsOf({ port: server.port, ca })
  const [token = ''] = await tokensFrom(server, users.slice(0, 1).map(login))
  const connected = new Agent({ keepAlive: true, ca })
  await agents.queue(users.splice(0, SAMPLE), 100, LIMIT_MS)
  await send(server, check(token), () => {}, { agent: connected })

  const release = crowdCore(BUSY_LOOPS)
  const patient = await agents.queue(users.splice(0, SAMPLE), 100, LIMIT_MS)
  const rate = patient.gotIn / patient.seconds
  report('Patient agents, 100 at a time', `${spread([rate])} a second`)

  const fleet = users.splice(0, Math.round((rate * OVERLOAD * CYCLE_MS) / 1000))
  const rush = agents.stampede(fleet, LIMIT_MS)
  const waits = await repeatDuring(rush, async () => {
    const began = performance.now()
    await send(server, check(token), () => {}, { agent: connected })
    return performance.now() - began
  })
  report('Impatient agents, ten times as many', describe(await rush, fleet.length, rate))
  report('Checks on an open connection meanwhile', `${spread(waits)} ms`)

  const burst = await agents.queue(users.slice(0, SAMPLE), SAMPLE, LIMIT_MS)
  report('Patient agents, all at once', describe(burst, SAMPLE, rate))
  release()
  connected.destroy()
  await server.stop()
}
