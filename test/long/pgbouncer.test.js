import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import t from 'tap'
import { sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'
import { startCluster, startPooler } from '../support/postgres.js'
import { startRelay } from '../support/relay.js'
import { ROOT } from '../support/server.js'

const NO_FREE_CONNECTION = /PgBouncer.*pool_mode = transaction.*default_pool_size/
const page = readFileSync(join(ROOT, 'docs/reference/databases.md'), 'utf8')
const cluster = await startCluster()
t.teardown(() => cluster.stop('immediate'))

const failures = ({ logs }) => logs.filter(({ msg }) => msg === 'the database failed')
const list = async (api) => (await api.admin('GET', '/user')).status
/** Needs a connection that a start does not open. Resolves to the error, if there is one. */
const tryToBan = ({ auth }) =>
  auth.banUsers({ where: { group: 'empty' } }).then(
    () => undefined,
    (error) => error
  )

/** Calls until the log has a hint that matches. */
const hinted = (api, pattern) =>
  eventually(async () => {
    await tryToBan(api)
    return failures(api).find(({ hint }) => pattern.test(hint))
  }, 10_000)

/** Opens clients that each hold one of the pool's connections. Resolves to what closes them. */
async function occupy(t, url, count) {
  const clients = await times(count, async () => {
    const client = new pg.Client(url).on('error', () => {})
    await client.connect().catch(() => {})
    client.query('begin').catch(() => {})
    return client
  })
  const release = () => clients.forEach((client) => client.connection.stream.destroy())
  t.teardown(release)
  return release
}

/** Makes a replica open its connections, which it does on demand. */
async function useEveryConnection(api, group) {
  const token = await api.token(await api.create({ group }))
  await api.auth.banUsers({ where: { group } })
  return [await list(api), ...(await api.statuses(token))]
}

for (const mode of ['session', 'transaction']) {
  t.test(`a full pool in ${mode} mode is named in the log, and at a start`, async (t) => {
    const database = await startPooler(t, cluster, mode)
    const api = await startHost(t, { database })
    const release = await occupy(t, database, 20)

    const [error] = await Promise.all([
      tryToBan(api),
      t.rejects(startHost(t, { database: `${database}?connect_timeout=2` }), NO_FREE_CONNECTION)
    ])
    t.equal(error.statusCode, 503)
    t.notMatch(error.message, /PgBouncer/, 'callers are not told')
    await hinted(api, NO_FREE_CONNECTION)
    await tryToBan(api)
    const connections = failures(api)
      .filter(({ hint }) => hint)
      .map(({ lane }) => lane)
    t.strictSame(connections, [...new Set(connections)], 'once for each connection')

    release()
    await eventually(async () => (await tryToBan(api)) === undefined)
  })
}

t.test('too many clients are named in the log, and at a start', async (t) => {
  const database = await startPooler(t, cluster, 'transaction', ['max_client_conn = 8'])
  const api = await startHost(t, { database })
  await occupy(t, database, 8)
  t.ok(await hinted(api, /raise max_client_conn/))
  await t.rejects(startHost(t, { database }), /raise max_client_conn/)
})

t.test("PostgreSQL's own limit on connections is named too", async (t) => {
  await sql(cluster.url, "create role few login password 'few' connection limit 1")
  await sql(cluster.url, 'create database few owner few')
  const database = `postgres://few:few@127.0.0.1:${cluster.port}/few`
  await occupy(t, database, 1)
  await t.rejects(startHost(t, { database }), /max_connections/)
})

t.test('a silent PostgreSQL is not blamed on a pooler', async (t) => {
  const relay = await startRelay(t, cluster.url)
  const api = await startHost(t, { database: relay.url })
  t.equal(await list(api), 200)
  relay.silence()
  t.equal(await list(api), 503)
  t.strictSame([...new Set(failures(api).map(({ hint }) => hint))], [undefined])
})

t.test('the wait for server_login_retry is named in the log', async (t) => {
  const settings = ['server_login_retry = 600']
  const api = await startHost(t, { database: await startPooler(t, cluster, 'session', settings) })
  await cluster.stop()
  await tryToBan(api)
  await cluster.start()
  t.ok(await hinted(api, /server_login_retry/))
})

t.test("the page's settings serve five replicas, also after PostgreSQL restarts", async (t) => {
  const settings = /```ini\n\[pgbouncer\]\n([^]*?)```/.exec(page)[1].split('\n')
  const database = await startPooler(t, cluster, 'session', settings)
  const replicas = await times(5, () => startHost(t, { database }))
  for (const [index, api] of replicas.entries()) {
    t.strictSame(await useEveryConnection(api, `site-${index}`), [200, 401])
  }
  await cluster.stop()
  t.equal(await list(replicas[0]), 503)
  await cluster.start()
  // The stock server_login_retry would take 15 seconds.
  for (const api of replicas) await eventually(async () => (await list(api)) === 200, 10_000)
})
