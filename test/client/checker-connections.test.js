// Which connection a checker's call takes, where each connection stays with one replica.
import { once } from 'node:events'
import http from 'node:http'
import { Server } from '../../dist/client/checker/server.js'
import { eventually, times } from '../support/host.js'
import t from '../support/tap.js'

const send = (status, body) => (reply) => reply.writeHead(status).end(JSON.stringify(body))
const healthy = send(200, { age_ms: 0 })
const inGrace = (age) => send(200, { age_ms: age })
const failing = send(503, { error: 'store_unavailable', message: 'No database.' })
const revoked = send(401, { error: 'api_key_revoked', message: 'Revoked.' })
const hung = () => {}

/** The nth connection gets `replicas[n]`, or else the last of them. */
async function behindBalancer(t, ...replicas) {
  const sockets = []
  const calls = []
  const balancer = http.createServer(({ socket }, reply) => {
    const index = sockets.indexOf(socket)
    calls.push(index)
    replicas[Math.min(index, replicas.length - 1)](reply)
  })
  balancer.keepAliveTimeout = 0
  balancer.on('connection', (socket) => sockets.push(socket))
  await once(balancer.listen(0, '127.0.0.1'), 'listening')
  const url = `http://127.0.0.1:${balancer.address().port}`
  const server = new Server({ url, apiKey: 'key', graceMs: 60_000 })
  t.teardown(() => {
    server.close()
    balancer.close().closeAllConnections()
  })
  return { ask: () => server.ask({}), replicas, sockets, calls }
}

/** Stops the monotonic clock. The function that it gives moves it on. */
function stopClock(t) {
  let now = performance.now()
  performance.now = () => now
  t.teardown(() => delete performance.now)
  return (ms) => (now += ms)
}

for (const [what, fault] of Object.entries({
  fails: failing,
  hangs: hung,
  'is in its own grace': inGrace(5000),
  "is behind a proxy's 404": send(404, 'Not here')
})) {
  t.test(`it leaves a replica that ${what}, though it has more connections to it`, async (t) => {
    const { ask, replicas, sockets, calls } = await behindBalancer(t, healthy)
    await times(2, ask)
    replicas.unshift(fault, fault)
    calls.length = 0
    t.strictSame(await ask(), { age_ms: 0 })
    await eventually(() => sockets[calls[0]].destroyed)
    t.strictSame(await ask(), { age_ms: 0 })
    t.ok(calls.at(-1) >= 2 && calls.filter((index) => index < 2).length === 1, `${calls}`)
  })
}

t.test('a balancer may give the bad replica two more turns in a row', async (t) => {
  for (const bad of [failing, hung]) {
    const { ask } = await behindBalancer(t, bad, bad, bad, healthy)
    t.strictSame(await ask(), { age_ms: 0 })
  }
})

t.test('one unlucky call does not tie the next to the bad replica', async (t) => {
  const { ask } = await behindBalancer(t, ...Array(6).fill(failing), healthy)
  await t.rejects(ask(), { retryAfter: 1 })
  t.strictSame(await ask(), { age_ms: 0 })
})

t.test('a later try takes a connection that has worked meanwhile', async (t) => {
  const { ask, calls } = await behindBalancer(t, failing, hung, healthy, failing)
  const unlucky = ask()
  await eventually(() => calls.length >= 2)
  t.strictSame(await Promise.all([unlucky, ask()]), [{ age_ms: 0 }, { age_ms: 0 }])
})

t.test('but not one that worked only just before its replica hung', async (t) => {
  const { ask, replicas, calls } = await behindBalancer(t, hung, healthy, hung, healthy)
  const unlucky = ask()
  await ask()
  replicas[1] = hung
  t.strictSame(await unlucky, { age_ms: 0 })
  t.equal(calls.filter((index) => index === 1).length, 1)
})

t.test('where every replica is in its grace, the youngest reply counts', async (t) => {
  const { ask } = await behindBalancer(t, inGrace(9000), inGrace(4000), inGrace(9000), hung)
  t.strictSame(await ask(), { age_ms: 4000 })
})

t.test("a refusal of the key outweighs another replica's grace", async (t) => {
  const { ask } = await behindBalancer(t, inGrace(4000), revoked, failing)
  await t.rejects(ask(), { message: /api_key_revoked/, retryAfter: undefined })
})

t.test('where every replica fails, it opens few connections, and still moves on', async (t) => {
  const advance = stopClock(t)
  const { ask, replicas, sockets } = await behindBalancer(t, failing)
  for (let call = 0; call < 8; call++) {
    await t.rejects(ask(), { retryAfter: 1 })
    advance(101)
  }
  t.equal(sockets.length, 9)
  replicas.push(...Array(8).fill(failing), healthy)
  advance(1500)
  t.strictSame(await ask(), { age_ms: 0 })
})

t.test('an old connection is replaced, but only by one that works', async (t) => {
  const advance = stopClock(t)
  const { ask, sockets, calls } = await behindBalancer(t, healthy, failing, healthy)
  await ask()
  advance(29_000)
  await ask()
  t.strictSame(calls, [0, 0])

  advance(32_000)
  await ask()
  const waitFor = async (condition) => {
    const ticker = setInterval(advance, 20, 20)
    await eventually(condition, 4000).finally(() => clearInterval(ticker))
  }
  await waitFor(() => sockets[1]?.destroyed)
  advance(5000)
  await ask()
  await waitFor(() => sockets[0].destroyed)
  await ask()
  t.strictSame(calls, [0, 0, 0, 1, 0, 2, 2])
})
