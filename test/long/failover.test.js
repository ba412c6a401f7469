// An old primary has no standby here, so it can acknowledge nothing. But it still answers reads.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { outcome, userPath } from '../support/client.js'
import { freshDatabase, sql } from '../support/database.js'
import { answered, enrol, startHaproxy, startPair, withHost } from '../support/failover.js'
import { ownCredentials, revoke } from '../support/fleet.js'
import { eventually, startHost } from '../support/host.js'
import { startMovablePooler } from '../support/postgres.js'
import { startRelay } from '../support/relay.js'

const MINUTE_MS = 60_000
const UNAVAILABLE = [503, 'store_unavailable']

const ban = (api, { user }) => api.admin('POST', '/blacklist/user', { user })
const statusOf = async (request) => (await answered(request)).status

async function banInTheEnd(t, api, agent) {
  t.equal(await statusOf(() => ban(api, agent)), 200, 'the ban returns')
}

/** The statuses of checks and logins that span several leases. */
async function attempts(api, agent) {
  const statuses = new Set()
  for (let round = 0; round < 10; round++) {
    statuses.add((await api.check(agent.token)).status)
    statuses.add((await api.login(agent)).status)
    await sleep(30)
  }
  return [...statuses]
}

async function staysOut(t, api, agent, when) {
  const wrong = (await attempts(api, agent)).filter((status) => ![401, 503].includes(status))
  t.strictSame(wrong, [], `the banned agent never passes, ${when}`)
}

async function isRefused(t, api, agent, when) {
  await staysOut(t, api, agent, when)
  t.equal(await statusOf(() => api.check(agent.token)), 401, `its token gets 401, ${when}`)
}

/** Gives a replica that has opened the connection for each kind of request, and two agents. */
async function startWarmReplica(t, database) {
  const api = await startHost(t, { database })
  const [agent, bystander] = [await enrol(api), await enrol(api)]
  await api.admin('GET', '/user')
  // The lease may read of their creation only now, and forget them.
  await sleep(110)
  await api.statuses(agent.token, bystander.token)
  return { api, agent, bystander }
}

await t.test('service returns after a silent primary is replaced', async (t) => {
  // The aim is three seconds. The time is only shown, as it depends on the machine.
  const { primary, standby, url } = await startPair(t)
  const requestsOf = async ({ api, agent, bystander }) => {
    const stranger = await api.create()
    return {
      check: () => api.check(bystander.token),
      login: () => api.login(stranger),
      ban: () => ban(api, agent),
      list: () => api.admin('GET', '/user')
    }
  }
  const busy = await requestsOf(await startWarmReplica(t, url))
  const { check, ...later } = await requestsOf(await startWarmReplica(t, url))

  primary.freeze()
  await sleep(110)
  const promoted = standby.promote().then(() => performance.now())
  await Promise.all(
    Object.entries({ ...busy, 'check of a quiet replica': check }).map(async ([what, request]) => {
      const works = eventually(async () => (await request()).status === 200, 40_000)
      await t.resolves(works, `a ${what} works again, while the old primary is still frozen`)
      const ms = Math.round(performance.now() - (await promoted))
      t.comment(`a ${what} works ${ms} ms after the promotion`)
    })
  )
  for (const [what, request] of Object.entries(later)) {
    t.equal((await request()).status, 200, `the quiet replica's first ${what} works`)
  }
})

// The next test mostly sleeps, so the others run beside it.
t.jobs = 2

t.test('a replica that is left on an old primary moves within a minute', async (t) => {
  const { primary, standby, url } = await startPair(t)
  const haproxy = await startHaproxy(t, primary)
  const start = async (which, database) => ({ which, ...(await startWarmReplica(t, database)) })
  const busy = [await start('with two hosts', url), await start('behind HAProxy', haproxy.url)]
  const idle = [
    await start('idle with two hosts', url),
    await start('idle behind HAProxy', haproxy.url)
  ]

  await standby.promote()
  await haproxy.pointAt(standby)
  const deadline = performance.now() + MINUTE_MS
  const moved = await startHost(t, { database: standby.url })
  for (const { agent } of [...busy, ...idle]) await banInTheEnd(t, moved, agent)

  await Promise.all(
    busy.map(async ({ which, api, agent }) => {
      while (performance.now() < deadline && (await api.check(agent.token)).status !== 401) {
        await sleep(200)
      }
      const seconds = (performance.now() - deadline + MINUTE_MS) / 1000
      t.comment(`${which}, the token passed for ${seconds.toFixed(1)} s`)
    })
  )
  await sleep(Math.max(0, deadline - performance.now()))
  for (const { which, api, agent, bystander } of [...idle, ...busy]) {
    await isRefused(t, api, agent, which)
    t.equal(await statusOf(() => api.check(bystander.token)), 200)
  }
})

t.test('a frozen primary that thaws after the failover revives no token', async (t) => {
  const { primary, standby, url } = await startPair(t)
  const { api, agent, bystander } = await startWarmReplica(t, url)

  primary.freeze()
  await standby.promote()
  await sleep(110)
  // These need only the connections of the lease and of writes. The others stay on the old primary.
  await Promise.all([
    answered(() => api.check(bystander.token)),
    answered(() => api.admin('POST', '/user'))
  ])
  primary.thaw()

  await banInTheEnd(t, api, agent)
  await isRefused(t, api, agent, 'beside the old primary')
  const shown = await answered(() => api.admin('GET', userPath(agent.user)))
  t.equal(shown.body.active, false, 'admins see the ban')
  await primary.stop('immediate')
  await isRefused(t, api, agent, 'once the old primary is gone')
  t.equal(await statusOf(() => api.login(bystander)), 200)
})

t.test('a ban holds behind HAProxy, which leaves old connections open', async (t) => {
  const { primary, standby } = await startPair(t)
  const haproxy = await startHaproxy(t, primary)
  const { api, agent, bystander } = await startWarmReplica(t, haproxy.url)

  await standby.promote()
  await haproxy.pointAt(standby)
  await banInTheEnd(t, api, agent)
  await isRefused(t, api, agent, 'after the ban')
  t.equal(await statusOf(() => api.login(bystander)), 200)
})

t.test('a ban by a process that starts just after the failover holds everywhere', async (t) => {
  const { primary, standby } = await startPair(t)
  const haproxy = await startHaproxy(t, primary)
  const { api, agent } = await startWarmReplica(t, haproxy.url)

  await standby.promote()
  // The replica looks for a new primary, a moment before the proxy would lead it there.
  await sleep(1100)
  await api.check(agent.token)
  await haproxy.pointAt(standby)
  await banInTheEnd(t, await startHost(t, { database: haproxy.url }), agent)
  await isRefused(t, api, agent, 'on the replica that was running')
})

t.test('a ban holds when PgBouncer goes back to the old primary', async (t) => {
  const { primary, standby } = await startPair(t)
  const pooler = await startMovablePooler(t, primary, 'transaction')
  const { api, agent, bystander } = await startWarmReplica(t, pooler.url)

  await standby.promote()
  await pooler.pointAt(standby)
  await banInTheEnd(t, api, agent)
  await isRefused(t, api, agent, 'on the new primary')

  await pooler.pointAt(primary)
  await sleep(110)
  await staysOut(t, api, agent, 'on the old primary')
  t.equal((await api.check(bystander.token)).status, 503, 'which answers for nobody')

  await pooler.pointAt(standby)
  await isRefused(t, api, agent, 'on the new primary again')
  t.equal(await statusOf(() => api.login(bystander)), 200)
})

t.test('a replica that starts beside two primaries takes the newer history', async (t) => {
  const { primary, standby, url } = await startPair(t)
  const { api, agent, bystander } = await startWarmReplica(t, url)
  await primary.kill()
  await standby.promote()
  await banInTheEnd(t, api, agent)
  await api.app.close()
  await primary.start()

  const distant = new URL((await startRelay(t, standby.url, { connectMs: 200 })).url)
  const urls = {
    'is first in the URL': url,
    'is last in the URL': withHost(standby.url, primary),
    'answers sooner': withHost(primary.url, distant)
  }
  for (const [how, database] of Object.entries(urls)) {
    const restarted = await startHost(t, { database })
    t.strictSame(
      await restarted.statuses(agent.token, bystander.token),
      [401, 200],
      `where the old primary ${how}`
    )
  }
})

t.test('a primary that is set to read only counts as a standby', async (t) => {
  const { primary, standby, url } = await startPair(t)
  const { api, agent, bystander } = await startWarmReplica(t, url)
  const revision = () => sql(primary.url, 'select revision from fleet_auth_revision')

  await primary.set('default_transaction_read_only', 'on')
  const before = await revision()
  await sleep(110)
  t.strictSame(outcome(await api.admin('POST', '/user')), UNAVAILABLE, 'on an open connection')
  t.strictSame(outcome(await ban(api, agent)), UNAVAILABLE, 'and on the next')
  t.strictSame(outcome(await api.check(agent.token)), UNAVAILABLE, 'it answers no check')
  await t.rejects(startHost(t, { database: primary.url }), /standby|read.only/)
  t.strictSame(await revision(), before, 'nothing was written')

  await primary.set('default_transaction_read_only', 'off')
  t.equal(await statusOf(() => api.admin('POST', '/user')), 200, 'a switchover can be called off')

  await primary.set('default_transaction_read_only', 'on')
  await standby.promote()
  await banInTheEnd(t, api, agent)
  await isRefused(t, api, agent, 'after the switchover')
  const started = await startHost(t, { database: url })
  t.strictSame(await started.statuses(agent.token, bystander.token), [401, 200])
})

const checkToken = (api, { token }) => api.check(token)
const joinLate = (api, { key }) => api.join(key.key, ownCredentials('latecomer'))
const inBulk = (action) => (api) => api.admin('POST', `/fleet/${action}`, { where: { group: 'g' } })

/**
 * `repeated` is the status of a repeat. `attempt` is what the change puts an end to, and
 * `firstPart` what its first commit does, if it has several.
 */
const REPEATS = [
  { what: 'a bulk delete', send: inBulk('delete') },
  { what: 'a bulk ban', send: inBulk('ban') },
  { what: 'a ban', send: ban },
  {
    what: 'a ban by PATCH',
    send: (api, { user }) => api.admin('PATCH', userPath(user), { active: false }),
    repeated: 204
  },
  { what: 'a delete', send: (api, { user }) => api.admin('DELETE', userPath(user)), repeated: 404 },
  {
    what: 'a token ban',
    send: (api, { token }) => api.admin('POST', '/blacklist/token', { token }),
    repeated: 404
  },
  { what: 'a revocation', send: (api, { key }) => revoke(api, key, {}), attempt: joinLate },
  {
    what: 'a revocation with a ban',
    send: (api, { key }) => revoke(api, key, { ban: true }),
    firstPart: joinLate
  }
]

async function joinAgent(api) {
  const key = await api.joinKey({ group: 'g', uses: 5 })
  const credentials = ownCredentials('joiner')
  await api.join(key.key, credentials)
  const agent = { user: 'joiner', password: credentials.password, key }
  return { ...agent, token: await api.token(agent) }
}

t.test("the repeat of a machine's new password acknowledges only what is replicated", async (t) => {
  const { primary, standby } = await startPair(t)
  const api = await startHost(t, { database: withHost(await freshDatabase(primary.url), standby) })
  const old = await joinAgent(api)
  const next = { ...old, password: ownCredentials().password }
  const logIn = () => api.login(next)

  await standby.stop()
  t.strictSame(outcome(await api.rotate(old, next.password)), UNAVAILABLE)
  await primary.stop()
  await primary.start()
  t.equal(await statusOf(logIn), 200, 'the restart shows it, on the primary alone')
  for (const by of [old, next]) {
    t.strictSame(outcome(await api.rotate(by, next.password)), UNAVAILABLE, 'a repeat waits too')
  }

  await standby.start()
  t.equal(await statusOf(() => api.rotate(old, next.password)), 204)
  await primary.kill()
  await standby.promote()
  t.equal(await statusOf(logIn), 200, 'it outlives the failover')
})

t.test('a repeat is not acknowledged by a primary that took over while it waited', async (t) => {
  const { primary, standby } = await startPair(t)
  const proxy = await startHaproxy(t, primary)
  const api = await startHost(t, { database: proxy.url })
  const agent = await joinAgent(api)
  const remove = () => inBulk('delete')(api, agent)

  await standby.stop()
  t.strictSame(outcome(await remove()), UNAVAILABLE)
  await primary.stop()
  await standby.start()
  await standby.promote()
  await primary.start()
  t.equal(await statusOf(() => api.check(agent.token)), 401, 'the old primary alone has it')

  const repeat = remove()
  const waiting =
    "select 1 from pg_stat_activity where wait_event = 'SyncRep' and query like '%migrations%'"
  await eventually(async () => (await sql(primary.url, waiting)).length > 0)
  await proxy.pointAt(standby)
  t.strictSame(outcome(await repeat), UNAVAILABLE)
  t.match(await answered(remove), { status: 200, body: { changed: 1 } })
  t.equal(await statusOf(() => api.check(agent.token)), 401)
})

t.test('a repeat that finds nothing to do acknowledges only what is replicated', async (t) => {
  const { primary, standby } = await startPair(t)
  // A commit that waits for the standby keeps the write lock, so each case has its own tables.
  const cases = []
  for (const { what, send, repeated = 200, attempt = checkToken, firstPart = attempt } of REPEATS) {
    const api = await startHost(t, {
      database: withHost(await freshDatabase(primary.url), standby)
    })
    const agent = await joinAgent(api)
    const bound = (request) => () => request(api, agent)
    cases.push({
      what,
      repeated,
      send: bound(send),
      attempt: bound(attempt),
      firstPart: bound(firstPart)
    })
  }
  const forEach = (step) => Promise.all(cases.map(step))

  await standby.stop()
  await forEach(async ({ what, send }) => {
    t.strictSame(outcome(await send()), UNAVAILABLE, `${what} waits for the standby`)
  })
  await primary.stop()
  await primary.start()
  await forEach(async ({ what, send, firstPart }) => {
    t.equal(await statusOf(firstPart), 401, `the restart shows ${what}, on the primary alone`)
    t.strictSame(outcome(await send()), UNAVAILABLE, `the repeat of ${what} waits too`)
  })

  await standby.start()
  await forEach(async ({ what, send, repeated }) => {
    t.equal(await statusOf(send), repeated, `with the standby back, ${what} is acknowledged`)
  })
  await primary.kill()
  await standby.promote()
  await forEach(async ({ what, attempt }) => {
    t.equal(await statusOf(attempt), 401, `${what} outlives the failover`)
  })
})
