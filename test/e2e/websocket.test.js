import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { join } from 'node:path'
import t from 'tap'
import WebSocket from 'ws'
import { bearer, userPath } from '../support/client.js'
import { eventually, SECRET } from '../support/host.js'
import { startCluster } from '../support/postgres.js'
import { freePort, launch, ROOT, startServer } from '../support/server.js'
import { rawConnection } from '../support/sockets.js'

const EXAMPLE = join(ROOT, 'dist/examples/websocket-collector.js')

/** The example and a server, as two processes on one database. */
async function startReplicas(t, settings) {
  const server = await startServer(t, settings)
  const { cwd, ca, database } = server
  const port = await freePort()
  const env = { PORT: port, JWT_SECRET: SECRET, DATABASE_URL: database }
  const run = launch(process.execPath, [EXAMPLE], { cwd, env })
  t.teardown(() => run.stop())
  await eventually(() => {
    if (run.ended) throw new Error(`the example did not start: ${run.stderr}`)
    return run.stdout.includes('listening')
  })

  const logged = (message, user) =>
    run.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((line) => line.msg === message && line.user === user)

  async function connectAgent(t, path = '/reports') {
    const credentials = await server.create({ scopes: ['reports:write'] })
    const { user } = credentials
    const headers = { authorization: bearer(await server.token(credentials)) }
    const socket = new WebSocket(`wss://localhost:${port}${path}`, { ca, headers })
    t.teardown(() => socket.terminate())
    await once(socket, 'open')
    const reports = () => logged('report', user).map(({ report }) => report)
    return {
      socket,
      reports,
      closed: once(socket, 'close').then(([code, reason]) => [code, String(reason)]),
      ban: () => server.admin('PATCH', userPath(user), { active: false }),
      isDismissed: () => logged('dismissed', user).length > 0,
      async report(text) {
        socket.send(text)
        await eventually(() => reports().includes(text))
      }
    }
  }

  return { server, collector: { port, ca }, connectAgent }
}

function handshake(path, token) {
  return [
    `GET ${path} HTTP/1.1`,
    'Host: localhost',
    'Connection: Upgrade',
    'Upgrade: websocket',
    'Sec-WebSocket-Version: 13',
    `Sec-WebSocket-Key: ${randomBytes(16).toString('base64')}`,
    ...(token ? [`Authorization: ${bearer(token)}`] : []),
    '\r\n'
  ].join('\r\n')
}

t.test('the example WebSocket collector, beside a server', async (t) => {
  const { server, collector, connectAgent } = await startReplicas(t)
  const bystander = await connectAgent(t)

  for (const path of ['/reports', '/strict-reports']) {
    await t.test(`a ban closes that agent's socket on ${path}, and no other`, async (t) => {
      const agent = await connectAgent(t, path)
      await agent.report('before')
      await agent.ban()
      t.strictSame(await agent.closed, [1008, 'token_revoked'])
      await bystander.report(path)
      t.equal(bystander.socket.readyState, WebSocket.OPEN)
    })

    await t.test(`a refused handshake on ${path} leaves no connection open`, async (t) => {
      const token = await server.token(await server.create({ scopes: ['reports:read'] }))
      for (const [sent, refusal] of [
        [token, /^HTTP\/1.1 403 .*insufficient_scope/s],
        [undefined, /^HTTP\/1.1 401 /]
      ]) {
        const { socket, closed } = await rawConnection(collector)
        t.teardown(() => socket.destroy())
        socket.write(handshake(path, sent))
        await eventually(() => socket.closed)
        t.match(await closed, refusal)
      }
    })
  }

  await t.test('a banned agent that ignores the close frame is not heard', async (t) => {
    const agent = await connectAgent(t)
    await agent.report('before')
    agent.socket.pause()
    await agent.ban()
    await eventually(agent.isDismissed)
    t.equal(agent.socket.readyState, WebSocket.OPEN, 'it can still send')
    agent.socket.send('after')
    agent.socket.resume()
    await agent.closed
    // The log is in order, so this comes after anything that was logged of the banned agent.
    await bystander.report('after the deaf agent')
    t.strictSame(agent.reports(), ['before'])
  })

  await t.test('the strict route takes nothing once the ban has returned', async (t) => {
    const agent = await connectAgent(t, '/strict-reports')
    await agent.report('before')
    agent.socket.pause()
    await agent.ban()
    agent.socket.send('after')
    agent.socket.resume()
    await agent.closed
    await bystander.report('after the strict agent')
    t.strictSame(agent.reports(), ['before'])
  })
})

t.test('an outage closes sockets with a code of its own', async (t) => {
  const cluster = await startCluster()
  const agent = await startReplicas(t, { DATABASE_URL: cluster.url })
    .then(({ connectAgent }) => connectAgent(t))
    .finally(() => cluster.stop('immediate'))
  t.strictSame(await agent.closed, [1013, 'store_unavailable'])
})
