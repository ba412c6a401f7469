import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { outcome } from '../support/client.js'
import { stopTimers } from '../support/clock.js'
import { connect, freshDatabase, sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'
import { startCluster, startStandby } from '../support/postgres.js'
import { startRelay } from '../support/relay.js'
import { startServer } from '../support/server.js'

t.test('stopping and starting PostgreSQL under load gives only 200 and 503', async (t) => {
  const cluster = await startCluster()
  t.teardown(() => cluster.stop('immediate'))
  const server = await startServer(t, { DATABASE_URL: cluster.url, LOG_LEVEL: 'error' })
  const user = await server.create()
  const token = await server.token(user)
  const requests = [
    () => server.check(token),
    () => server.login(user),
    () => server.admin('POST', '/user'),
    () => server.admin('GET', '/user?limit=5')
  ]
  const state = { running: true, statuses: new Set() }
  const load = times(12, async (caller) => {
    while (state.running) {
      const [{ status }] = await Promise.all([requests[caller % 4](), sleep(5)])
      state.statuses.add(status)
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
  t.equal((await server.stop()).code, 0)
})

t.test('while the database hangs every caller gets 503, and service then returns', async (t) => {
  const relay = await startRelay(t, await freshDatabase())
  const server = await startServer(t, { DATABASE_URL: relay.url })
  const user = await server.create()
  const token = await server.token(user)
  const requests = [
    () => server.check(token),
    () => server.login(user),
    () => server.admin('POST', '/user'),
    () => server.admin('GET', '/user'),
    () => server.call('GET', '/ready')
  ]
  for (const request of requests) await request()

  relay.silence()
  await sleep(110)
  const replies = await times(100, (index) => sleep(index * 40).then(requests[index % 5]))
  t.strictSame(
    new Set(replies.map((reply) => `${outcome(reply)} ${reply.headers['retry-after']}`)),
    new Set(['503,store_unavailable 1'])
  )

  relay.restore()
  for (const request of requests) await eventually(async () => (await request()).status === 200)
  relay.silence()
  t.equal((await server.stop()).code, 0, 'a silent database does not keep it from stopping')
})

t.test('that 503 comes within two seconds, however many callers wait ahead', async (t) => {
  const relay = await startRelay(t, await freshDatabase())
  const host = await startHost(t, { database: relay.url })
  const user = await host.create()
  const token = await host.token(user)
  const calls = [
    () => host.auth.verify(token),
    () => host.auth.createUser({}),
    () => host.auth.banUser(user.user),
    () => host.auth.listUsers()
  ]
  relay.silence()
  const clock = stopTimers(t)
  clock.tick(110)

  const refusals = []
  for (let index = 0; index < 100; index++) {
    const began = clock.now
    calls[index % 4]().catch(({ code }) => refusals.push({ code, ms: clock.now - began }))
    await clock.tickAsync(40)
  }
  await clock.tickAsync(2000)
  t.equal(refusals.filter(({ code, ms }) => code === 'store_unavailable' && ms < 2000).length, 100)
})

t.test('a replica that freezes inside a write does not lock the others out', async (t) => {
  const DATABASE_URL = await freshDatabase()
  const [awake, frozen] = await times(2, () => startServer(t, { DATABASE_URL }))
  const writing = times(4, async () => {
    while (true) await frozen.admin('POST', '/user')
  }).catch(() => {})
  const openWrites = `select 1 from pg_stat_activity where application_name = 'fleet-auth'
    and state = 'idle in transaction' and backend_xid is not null`
  const holdsLock = async () => (await sql(DATABASE_URL, openWrites)).length > 0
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

t.test('a database that cannot hold every name is refused', async (t) => {
  const cluster = await startCluster()
  t.teardown(() => cluster.stop('immediate'))
  await sql(
    cluster.url,
    "create database latin encoding 'LATIN1' locale 'C' locale_provider libc template template0"
  )
  await t.rejects(
    startHost(t, { database: cluster.url.replace(/postgres$/, 'latin') }),
    /encoding LATIN1/
  )
  await t.rejects(
    startHost(t, { database: cluster.url.replace(/postgres$/, 'missing') }),
    /"missing" does not exist/
  )
})

const FAR_DATABASES = [
  ['100 ms away', { delayMs: 50 }],
  ['150 ms away', { delayMs: 75 }],
  ['that takes three seconds to connect', { connectMs: 3000 }]
]
for (const [which, distance] of FAR_DATABASES) {
  t.test(`with a database ${which}, service returns after dropped connections`, async (t) => {
    const near = await startHost(t)
    const user = await near.create()
    const relay = await startRelay(t, near.database, distance)
    const far = await startHost(t, { database: relay.url })
    for (let round = 0; round < 2; round++) {
      relay.drop()
      const token = await near.token(user)
      await eventually(async () => {
        const { status } = await far.admin('POST', '/blacklist/token', { token })
        return status === 200
      })
      t.strictSame(await near.statuses(token), [401])
      await eventually(async () => (await far.check(token)).status === 401)
    }
  })
}

t.test('reads that time out on a locked table leave no backend behind', async (t) => {
  const api = await startHost(t)
  const token = await api.token(await api.create())
  const locker = await connect(api.database)
  await locker.query('begin')
  await locker.query('lock table fleet_auth_changes, fleet_auth_users')
  await sleep(110)
  for (let round = 0; round < 4; round++) {
    const replies = await Promise.all([api.check(token), api.admin('GET', '/user')])
    t.strictSame(
      replies.map(({ status }) => status),
      [503, 503]
    )
  }
  await sleep(200)
  const waiting = "select 1 from pg_stat_activity where wait_event_type = 'Lock'"
  t.strictSame(await sql(api.database, waiting), [])
  await locker.close()
  t.strictSame(await api.statuses(token), [200])
})

t.test('a standby serves nobody until it is promoted', async (t) => {
  const primary = await startCluster()
  t.teardown(() => primary.stop('immediate'))
  const writer = await startHost(t, { database: primary.url })
  const user = await writer.create()
  const token = await writer.token(user)
  const standby = await startStandby(primary)
  t.teardown(() => standby.stop('immediate'))
  await sql(standby.url, 'select pg_wal_replay_pause()')

  await t.rejects(startHost(t, { database: standby.url }), /is a standby.*at the primary/)
  const both = primary.url.replace('@', `@127.0.0.1:${standby.port},`)
  t.ok(
    await (await startHost(t, { database: both })).create(),
    'of two hosts, it takes the primary'
  )

  const relay = await startRelay(t, primary.url)
  const moved = await startServer(t, { DATABASE_URL: relay.url })
  t.strictSame(await moved.statuses(token), [200])
  relay.redirect(standby.url)
  await writer.auth.banUser(user.user)
  for (let round = 0; round < 3; round++) {
    const replies = [
      await moved.check(token),
      await moved.login(user),
      await moved.call('GET', '/ready')
    ]
    t.strictSame(
      replies.map(({ status }) => status),
      [503, 503, 503]
    )
  }
  t.match((await moved.check(token)).body.message, 'standby')

  await standby.promote()
  await eventually(async () => (await moved.check(token)).status === 401)
})
