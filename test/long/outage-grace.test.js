// One real failover, with a minute between the primary's death and the promotion. Servers and
// checkers with a long grace, a short one and none go through it side by side.
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { makeApiKey, signIn } from '../support/api-keys.js'
import { outcome } from '../support/client.js'
import { answered, startPair, withHost } from '../support/failover.js'
import { eventually, startHost } from '../support/host.js'
import {
  BEGAN,
  ENDED,
  graceBegins,
  graceLog,
  introduce,
  newAgent,
  RAN_OUT,
  settle,
  startChecker,
  watchToken
} from '../support/outage.js'
import { startRelay } from '../support/relay.js'
import { freePort, startServer } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'

const OUTAGE_S = 60
const UNAVAILABLE = [503, 'store_unavailable']

const { primary, standby, url } = await startPair(t)

async function startReplica(start, grace) {
  const metricsPort = String(await freePort())
  const settings = { DATABASE_URL: url, METRICS_PORT: metricsPort, ...grace }
  return { ...(await start(t, settings)), metricsPort }
}

const server = await startReplica(startServer, { OUTAGE_GRACE: '2m' })
const brief = await startReplica(startServerHere, { OUTAGE_GRACE: '10s' })
const strict = await startReplica(startServerHere)
const idle = await startHost(t, { database: url, outageGrace: '2m' })
// Its distance widens the moment between finding the new primary and the first read from it.
const farStandby = new URL((await startRelay(t, standby.url, { delayMs: 15 })).url)
const distant = await startHost(t, {
  database: withHost(primary.url, farStandby),
  outageGrace: '2m'
})
const hosts = {
  long: await startHost(t, { database: url, outageGrace: '2m' }),
  middling: await startHost(t, { database: url, outageGrace: '50s' }),
  none: await startHost(t, { database: url })
}

const agents = [
  await newAgent(server),
  await newAgent(server, { group: 'berlin', scopes: ['metrics:write'] }),
  await newAgent(server, { password: 'chosen by a person' })
]
const [agent] = agents
const [banned, robbed] = [await newAgent(server), await newAgent(server)]
const stranger = await newAgent(hosts.none)
const onlyLoggedIn = await server.create()
const [adminKey, session] = [await makeApiKey(server, 'admin'), await signIn(server)]
const { key: apiKey } = await makeApiKey(server, 'checker')
const { key: unusedKey } = await makeApiKey(server, 'checker')

const checkerWith = (outageGrace, key = apiKey) =>
  startChecker(t, { url: server.url, ca: server.ca, apiKey: key, outageGrace })
const checkers = {
  busy: checkerWith('2m'),
  idle: checkerWith('2m'),
  watching: checkerWith('2m'),
  brief: checkerWith('10s'),
  strict: checkerWith(0)
}

const remembering = [server, idle, checkers.busy, checkers.idle]
for (const place of remembering) await introduce(place, ...agents, banned, robbed)
for (const place of [brief, strict, distant, checkers.brief, checkers.strict]) {
  await introduce(place, agent)
}
await hosts.none.auth.banUser(banned.user)
await hosts.none.auth.banToken(robbed.token)
await settle()
await server.token(onlyLoggedIn)
for (const place of remembering) {
  for (const { token } of [banned, robbed]) await answered(() => place.check(token))
}
for (const caller of [adminKey, session]) await caller.on(server)('GET', '/user')

const watchers = {
  long: await watchToken(hosts.long.auth, agent.token),
  middling: await watchToken(hosts.middling.auth, agent.token),
  none: await watchToken(hosts.none.auth, agent.token),
  checker: await watchToken(checkers.watching.checker, agent.token),
  strictChecker: await watchToken(checkers.strict.checker, agent.token)
}

async function gaugeOf({ metricsPort }) {
  const text = await (await fetch(`http://localhost:${metricsPort}/metrics`)).text()
  return /^fleet_auth_outage_grace_active (.*)$/m.exec(text)?.[1]
}

const readiness = async (api) => (await api.call('GET', '/ready')).status

/** The known agents at work, and the ended tokens beside them, until `stop`. */
function startTraffic() {
  const traffic = { phase: 'before', rounds: {}, faults: [] }

  function expect(what, reply, allowed = [200]) {
    if (allowed.includes(reply.status)) return
    traffic.faults.push(`${traffic.phase}: ${what} got ${reply.status} ${reply.text ?? ''}`)
  }

  async function checkEverywhere(what, token, allowed) {
    const replies = await Promise.all([server.check(token), checkers.busy.check(token)])
    expect(`${what} at the server`, replies[0], allowed)
    expect(`${what} at the checker`, replies[1], allowed)
  }

  async function work(known) {
    const login = await server.login(known)
    expect('a login', login)
    if (login.status === 200) await checkEverywhere('a new token', login.body.token)
  }

  async function repeat(step, pauseMs = 100) {
    while (traffic.phase !== 'over') {
      await step()
      await sleep(pauseMs)
    }
  }

  const loops = Promise.all([
    ...agents.map((known) => repeat(() => work(known))),
    ...agents.map(({ token }) => repeat(() => checkEverywhere('a known token', token))),
    repeat(async () => {
      if (traffic.phase === 'promotion') expect('a distant check', await distant.check(agent.token))
    }, 10),
    repeat(async () => expect('/ready', await server.call('GET', '/ready'))),
    repeat(async () => {
      await checkEverywhere("a banned user's token", banned.token, [401, 503])
      await checkEverywhere('a banned token', robbed.token, [401, 503])
      expect("a banned user's login", await server.login(banned), [401, 503])
      traffic.rounds[traffic.phase] = (traffic.rounds[traffic.phase] ?? 0) + 1
    })
  ])
  traffic.stop = () => {
    traffic.phase = 'over'
    return loops
  }
  return traffic
}

const traffic = startTraffic()
t.teardown(traffic.stop)
const roundsPass = (count) => eventually(() => traffic.rounds[traffic.phase] >= count, 60_000)

let diedAt
const untilSecond = (second) => sleep(Math.max(0, diedAt + second * 1000 - performance.now()))

await t.test('while the database answers, no grace is in use', async (t) => {
  await roundsPass(3)
  t.equal(await gaugeOf(server), '0')
  t.strictSame(traffic.faults, [])
})

await t.test('the primary dies, and the log and the gauge tell of the grace', async (t) => {
  traffic.phase = 'outage'
  await primary.kill()
  diedAt = performance.now()
  await graceBegins(server)
  t.equal(await gaugeOf(server), '1')
  t.equal(await readiness(server), 200)
})

await t.test('a server without a grace answers 503', async (t) => {
  await settle()
  t.strictSame(outcome(await strict.check(agent.token)), UNAVAILABLE)
  t.strictSame(outcome(await strict.login(agent)), UNAVAILABLE)
  t.equal(await readiness(strict), 503)
  t.equal(await gaugeOf(strict), '0')
  t.strictSame(graceLog(strict), [])
})

await t.test('so does a checker without one, whose server is in its grace', async (t) => {
  t.strictSame(outcome(await checkers.strict.check(agent.token)), UNAVAILABLE)
})

await t.test('what memory cannot answer gets 503', async (t) => {
  const requests = {
    'the login of a user that it never saw': server.login(stranger),
    "that user's token": server.check(stranger.token),
    'that token at a checker': checkers.busy.check(stranger.token),
    'a name that does not exist': server.login({ user: 'nobody', password: 'a password' }),
    'a new user': server.admin('POST', '/user'),
    'a ban': server.admin('POST', '/blacklist/user', { user: stranger.user }),
    'a list': server.admin('GET', '/user'),
    "an admin's key": adminKey.on(server)('GET', '/user'),
    'a session of the console': session.on(server)('GET', '/user'),
    'a checker whose key it never saw': checkerWith('2m', unusedKey).check(agent.token)
  }
  for (const [what, request] of Object.entries(requests)) {
    t.strictSame(outcome(await request), UNAVAILABLE, what)
  }
})

await t.test('what memory refuses is refused', async (t) => {
  t.equal((await server.login({ ...agent, password: 'not its password' })).status, 401)
  t.equal((await server.check('no token')).status, 401)
  t.equal((await checkers.busy.check(agent.token, 'metrics:write')).status, 403)
})

await t.test('an agent that had only logged in can log in and use its token', async (t) => {
  const token = await server.token(onlyLoggedIn)
  t.equal((await server.check(token)).status, 200)
  t.equal((await checkers.busy.check(token)).status, 200)
})

await t.test('a checker that starts now is answered, if its key is known', async (t) => {
  t.equal((await checkerWith('2m').check(agent.token)).status, 200)
})

await t.test('after a short grace it is 503', async (t) => {
  await untilSecond(11)
  t.strictSame(outcome(await brief.check(agent.token)), UNAVAILABLE)
  t.strictSame(outcome(await brief.login(agent)), UNAVAILABLE)
  t.equal(await readiness(brief), 503)
  t.equal(await gaugeOf(brief), '0')
  await eventually(() => graceLog(brief).includes(RAN_OUT))
  t.strictSame(graceLog(brief).slice(-2), [BEGAN, RAN_OUT])

  const reply = await checkers.brief.check(agent.token)
  t.strictSame(outcome(reply), UNAVAILABLE, "a checker's grace counts from its server's last read")
})

await t.test('after 30 seconds, only watchers without a grace are dropped', async (t) => {
  await untilSecond(33)
  await eventually(() => watchers.none.length > 0 && watchers.strictChecker.length > 0)
  const early = [...watchers.middling]
  // A starved test may get here too late to tell.
  if (performance.now() - diedAt < 42_000) t.strictSame(early, [])
  t.strictSame([...watchers.none, ...watchers.strictChecker], Array(2).fill('store_unavailable'))
})

await t.test('a server and a checker that were idle until now ride it out too', async (t) => {
  t.equal((await idle.login(agent)).status, 200)
  for (const place of [idle, checkers.idle]) {
    for (const { token } of agents) t.equal((await place.check(token)).status, 200)
    for (const { token } of [banned, robbed]) t.not((await place.check(token)).status, 200)
  }
})

await t.test('a watcher is dropped when its grace runs out', async (t) => {
  await untilSecond(50)
  await eventually(() => watchers.middling.length > 0)
  t.strictSame(watchers.middling, ['store_unavailable'])
})

await t.test('known agents get no error, up to the promotion and after it', async (t) => {
  await untilSecond(OUTAGE_S)
  t.equal(await gaugeOf(server), '1')
  traffic.phase = 'promotion'
  await standby.promote()
  await eventually(() => [server, distant].every((api) => graceLog(api).at(-1) === ENDED))
  await settle()
  traffic.phase = 'after'
  await roundsPass(5)
  await traffic.stop()
  t.strictSame(traffic.faults.slice(0, 20), [])
  t.ok(traffic.rounds.outage > 5, `the traffic went on: ${JSON.stringify(traffic.rounds)}`)
  t.strictSame(graceLog(server).slice(-2), [BEGAN, ENDED])
  t.equal(await gaugeOf(server), '0')
})

await t.test('everyone serves again, and the promise is back', async (t) => {
  const places = [server, brief, strict, idle, ...Object.values(checkers)]
  for (const place of places) {
    t.equal((await answered(() => place.check(stranger.token))).status, 200)
    t.equal((await answered(() => place.check(agent.token))).status, 200)
  }
  t.strictSame([...watchers.long, ...watchers.checker], [], 'a long grace kept its watchers')

  const ban = () => adminKey.on(server)('POST', '/blacklist/user', { user: agent.user })
  t.equal((await answered(ban)).status, 200)
  for (const place of places) t.equal((await answered(() => place.check(agent.token))).status, 401)
  await eventually(() => watchers.long.length > 0 && watchers.checker.length > 0)
  t.strictSame([...watchers.long, ...watchers.checker], Array(2).fill('token_revoked'))
})
