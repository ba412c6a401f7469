import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { outcome } from '../support/client.js'
import { freshDatabase, sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'
import { startCluster } from '../support/postgres.js'
import { startRelay } from '../support/relay.js'
import { startServer } from '../support/server.js'

t.test('stopping and starting PostgreSQL under load gives only 200 and 503', async (t) => {
  const cluster = await startCluster()
  t.teardown(() => cluster.stop('immediate'))
  const server = await startServer(t, { DATABASE_URL: cluster.url, LOG_LEVEL: 'error' })
  const user = await server.create()
  const token = await server.token(user)
  const requests = [() => server.check(token), () => server.login(user), () => server.admin('POST', '/user'), () => server.admin('GET', '/user?limit=5')]
  const state = { running: true, slowest: 0, statuses: new Set() }
  const load = times(12, async (lane) => {
    while (state.running) {
      const [{ status, ms }] = await Promise.all([requests[lane % 4](), sleep(5)])
      state.statuses.add(status)
      state.slowest = Math.max(state.slowest, ms)
    }
  })

  for (const mode of ['fast', 'immediate', 'fast', 'immediate']) {
    await sleep(500)
    await cluster.stop(mode)
    await sleep(500)
    t.strictSame(outcome(await server.check(token)), [503, 'store_unavailable'])
    await cluster.start()
    for (const request of requests) await eventually(async () => (await request()).status === 200)
  }
  state.running = false
  await load
  t.strictSame([...state.statuses].sort(), [200, 503])
  t.ok(state.slowest < 2000, `the slowest answer took ${Math.round(state.slowest)} ms`)
  t.equal((await server.stop()).code, 0)
})

t.test('while the database hangs every caller gets 503 within two seconds, and service returns by itself', async (t) => {
  const relay = await startRelay(t, await freshDatabase())
  const server = await startServer(t, { DATABASE_URL: relay.url })
  const user = await server.create()
  const token = await server.token(user)
  const requests = [() => server.check(token), () => server.login(user), () => server.admin('POST', '/user'), () => server.admin('GET', '/user'), () => server.call('GET', '/ready')]
  for (const request of requests) await request()

  relay.silence()
  await sleep(110)
  const replies = await times(100, (index) => sleep(index * 40).then(requests[index % 5]))
  t.strictSame(new Set(replies.map((reply) => `${outcome(reply)} ${reply.headers['retry-after']}`)), new Set(['503,store_unavailable 1']))
  t.ok(replies.every(({ ms }) => ms < 2000), `the slowest took ${Math.round(Math.max(...replies.map(({ ms }) => ms)))} ms`)

  relay.restore()
  for (const request of requests) await eventually(async () => (await request()).status === 200)
  relay.silence()
  t.equal((await server.stop()).code, 0, 'a silent database does not keep it from stopping')
})

t.test('a replica that freezes inside a write does not lock the others out', async (t) => {
  const DATABASE_URL = await freshDatabase()
  const [awake, frozen] = await times(2, () => startServer(t, { DATABASE_URL }))
  const writing = times(4, async () => { while (true) await frozen.admin('POST', '/user') }).catch(() => {})
  const holdsLock = async () => (await sql(DATABASE_URL, "select 1 from pg_stat_activity where application_name = 'fleet-auth' and state = 'idle in transaction' and backend_xid is not null")).length > 0
  await eventually(async () => {
    frozen.run.child.kill('SIGSTOP')
    if (await holdsLock()) return true
    frozen.run.child.kill('SIGCONT')
  })
  t.equal((await awake.admin('POST', '/user')).status, 200)
  frozen.run.child.kill('SIGCONT')
  await eventually(async () => (await frozen.admin('POST', '/user')).status === 200)
  await frozen.stop('SIGKILL')
  await writing
})

t.test('TLS settings in the URL are honoured, and the environment\'s are not', async (t) => {
  const [ours, other] = await times(2, () => startServer(t, {}, { bare: true }))
  const cluster = await startCluster({ tls: { cert: ours.ca, key: readFileSync(join(ours.cwd, 'certs/key.pem')) } })
  t.teardown(() => cluster.stop('immediate'))
  Object.assign(process.env, { PGSSLMODE: 'no-verify', PGOPTIONS: '-c search_path=nowhere' })
  t.teardown(() => { for (const name of ['PGSSLMODE', 'PGOPTIONS']) delete process.env[name] })
  const open = (query) => startHost(t, { database: cluster.url.replace('127.0.0.1', 'localhost') + query })

  for (const query of ['?sslmode=require', `?sslmode=verify-full&sslrootcert=${ours.certFile}`, `?sslmode=verify-ca&sslrootcert=${ours.certFile}`]) {
    t.ok(await (await open(query)).create(), query)
  }
  const refused = {
    '': /no encryption/,
    '?sslmode=verify-full': /self.signed/,
    [`?sslmode=verify-full&sslrootcert=${other.certFile}`]: /certificate/,
    '?sslmode=verify-full&sslrootcert=/no/such/file': /TLS file/,
    '?sslmode=verify': /unknown sslmode/
  }
  for (const [query, message] of Object.entries(refused)) await t.rejects(open(query), message, query)
})

t.test('a database that cannot hold every name is refused', async (t) => {
  const cluster = await startCluster()
  t.teardown(() => cluster.stop('immediate'))
  await sql(cluster.url, "create database latin encoding 'LATIN1' locale 'C' locale_provider libc template template0")
  await t.rejects(startHost(t, { database: cluster.url.replace(/postgres$/, 'latin') }), /encoding LATIN1/)
  await t.rejects(startHost(t, { database: cluster.url.replace(/postgres$/, 'missing') }), /"missing" does not exist/)
})
