import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { freshSqlite } from '../support/database.js'
import { eventually, times } from '../support/host.js'
import { COMMAND, startServer } from '../support/server.js'
import {
  agentsOf,
  beginStampede,
  costlyCertificate,
  distrustingClients,
  stampedeLog
} from '../support/stampede.js'

const AGENTS = 4000
/** Several times what the server needs. One that shakes hands in order never gets there. */
const LIMIT_MS = 150_000

const settings = { ...costlyCertificate(), DATABASE_URL: freshSqlite(), LOG_LEVEL: 'error' }
const server = await startServer(t, settings, {
  command: [process.execPath, COMMAND],
  maxSockets: 16
})
const users = await times(AGENTS, async () => {
  const { 'user-name': user, password } = await server.create()
  return { user, password }
})
const agents = agentsOf(server)

t.test('impatient agents that offer many times what the server takes all get in', async (t) => {
  const token = await server.token(users[0])
  const stampede = agents.stampede(users, LIMIT_MS)
  const statuses = new Set()
  while ((await Promise.race([stampede, 'busy'])) === 'busy') {
    statuses.add((await server.check(token)).status)
    await sleep(50)
  }
  t.equal((await stampede).gotIn, AGENTS)
  t.strictSame([...statuses], [200], 'a connected agent is served meanwhile')
})

t.test('a burst of patient agents loses nobody', async (t) => {
  const { gotIn } = await agents.queue(users, AGENTS, LIMIT_MS)
  t.equal(gotIn, AGENTS)
})

t.test('clients that distrust the certificate do not keep an alarm on', async (t) => {
  const server = await startServer(t, { ...costlyCertificate(), HOST: '127.0.0.1' })
  await beginStampede(server)
  const clients = distrustingClients(server)
  t.teardown(() => (clients.stopped = true))
  await eventually(() => stampedeLog(server).length > 1, 60_000)
  t.strictSame(stampedeLog(server), ['began', 'ended'])
})
