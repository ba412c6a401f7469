import t from 'tap'
import { createClient } from '../support/client.js'
import { eventually } from '../support/host.js'
import { startServer } from '../support/server.js'
import {
  beginStampede,
  costlyCertificate,
  distrustingClients,
  queueWhileFrozen,
  stampedeLog
} from '../support/stampede.js'

const AGENTS = 24
const certificate = costlyCertificate()
const start = (t) => startServer(t, { ...certificate, HOST: '127.0.0.1' })

/** A new connection is served after all that were queued before it. */
async function emptyBacklog({ port, ca }) {
  const options = { ca, servername: 'localhost', keepAlive: false }
  await createClient(`https://127.0.0.1:${port}`, options).call('GET', '/health')
}

t.test('health checks raise no alarm', async (t) => {
  const server = await start(t)
  for (const count of [30, 500]) {
    await queueWhileFrozen(server, count)
    await emptyBacklog(server)
    t.equal(await queueWhileFrozen(server, AGENTS), AGENTS, `nobody is turned away after ${count}`)
  }
  t.strictSame(stampedeLog(server), [])
})

t.test('clients that distrust the certificate raise no alarm', async (t) => {
  const server = await start(t)
  const clients = distrustingClients(server)
  await eventually(() => clients.refusals > 300, 60_000).finally(() => (clients.stopped = true))
  t.equal(await queueWhileFrozen(server, AGENTS), AGENTS)
  t.strictSame(stampedeLog(server), [])
})

t.test('clients that gave up raise the alarm, whose start and end are logged', async (t) => {
  const server = await start(t)
  await beginStampede(server)
  await emptyBacklog(server)
  t.ok((await queueWhileFrozen(server, AGENTS)) < AGENTS, 'the excess is turned away')
  await eventually(() => stampedeLog(server).length > 1)
  t.strictSame(stampedeLog(server), ['began', 'ended'])
  t.equal(await queueWhileFrozen(server, AGENTS), AGENTS)
})
