import t from 'tap'
import { outcome } from '../support/client.js'
import { sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'
import { startCluster } from '../support/postgres.js'
import { startRelay } from '../support/relay.js'

const [one, other] = await times(2, () => startCluster())
t.teardown(() => Promise.all([one.stop('immediate'), other.stop('immediate')]))

t.test('two primaries that share no history are refused', async (t) => {
  const both = one.url.replace('@', `@127.0.0.1:${other.port},`)
  await t.rejects(startHost(t, { database: both }), /two hosts are primaries.*out of the URL/)
})

t.test('two ways to one primary are no rivals, also when it restarts', async (t) => {
  const relay = await startRelay(t, one.url)
  const api = await startHost(t, { database: relay.url.replace('@', `@127.0.0.1:${one.port},`) })
  const token = await api.token(await api.create())
  await one.stop()
  await one.start()
  t.ok(await eventually(async () => (await api.check(token)).status === 200))
})

t.test('a database that is moved to another cluster is followed, and never back', async (t) => {
  const relay = await startRelay(t, one.url)
  const api = await startHost(t, { database: relay.url })
  const token = await api.token(await api.create())
  t.strictSame(await api.statuses(token), [200])
  await startHost(t, { database: other.url })
  relay.redirect(other.url)
  t.ok(await eventually(async () => (await api.check(token)).status === 401))
  relay.redirect(one.url)
  t.ok(await eventually(async () => /old primary/.test((await api.check(token)).body.message)))
})

t.test('a server that will not tell its timeline is used all the same', async (t) => {
  await sql(one.url, "create role hosted login password 'secret'")
  await sql(one.url, 'create database hosted owner hosted')
  const asOwner = one.url.replace(/postgres$/, 'hosted')
  await sql(asOwner, 'revoke execute on function pg_current_wal_lsn from public')
  const api = await startHost(t, {
    database: `postgres://hosted:secret@127.0.0.1:${one.port}/hosted`
  })
  const user = await api.create()
  const token = await api.token(user)
  await api.auth.banUser(user.user)
  t.strictSame(await api.statuses(token), [401])
})

t.test('a ban whose wait for the standby is cancelled is not acknowledged', async (t) => {
  const api = await startHost(t, { database: other.url })
  const { user } = await api.create()
  await sql(other.url, "alter system set synchronous_standby_names = 'away'")
  await other.stop()
  await other.start()
  await eventually(async () => (await api.admin('GET', '/user')).status === 200)

  const ban = api.admin('POST', '/blacklist/user', { user })
  const cancel = "select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'"
  await eventually(async () => (await sql(other.url, cancel)).length > 0)
  t.strictSame(outcome(await ban), [503, 'store_unavailable'])
  t.match((await ban).body.message, 'no standby has confirmed')
})
