// What counts as an outage and what does not, and what a process in its grace must still refuse.
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { STATUS_OF } from '../../dist/core/errors.js'
import { makeApiKey, revokeApiKey } from '../support/api-keys.js'
import { bearer, claimsOf, createClient, outcome } from '../support/client.js'
import { freshDatabase, sql } from '../support/database.js'
import { answered } from '../support/failover.js'
import { eventually, startHost } from '../support/host.js'
import {
  ENDED,
  graceBegins,
  graceLog,
  introduce,
  newAgent,
  settle,
  startChecker,
  startFront,
  watchToken
} from '../support/outage.js'
import { startRelay } from '../support/relay.js'
import { launch, ROOT, startServer } from '../support/server.js'
import { logIn, TERMS, tokenFor } from '../support/trusts.js'

const UNAVAILABLE = [503, 'store_unavailable']
const READ_OF_CHANGES = /from fleet_auth_changes where revision >=/
/** Longer than the silence that makes an outage, and than every time limit of a read. */
const FREEZE_MS = 2500

const near = await startHost(t, { database: await freshDatabase() })
const { key: apiKey } = await makeApiKey(near, 'checker')

const statusAt = async (place, { token }) => (await place.check(token)).status
const answerWith = (status) => (_request, response) => response.writeHead(status).end()
const refuseWith = (error) => (_request, response) =>
  response.writeHead(STATUS_OF[error]).end(JSON.stringify({ error, message: 'No.' }))

/** A replica with a grace, whose way to the database can fail, and an agent that it knows. */
async function startFarReplica(t, options) {
  const relay = await startRelay(t, near.database)
  const far = await startHost(t, { database: relay.url, outageGrace: '2m', ...options })
  const agent = await newAgent(far)
  await introduce(far, agent)
  return { relay, far, agent }
}

/** A checker with a grace, whose way to the server can fail, and an agent that it knows. */
async function startFarChecker(t, options) {
  const front = await startFront(t, near.origin)
  const agent = await newAgent(near)
  const far = startChecker(t, { url: front.url, apiKey, outageGrace: '2m', ...options })
  await introduce(far, agent)
  return { front, far, agent }
}

/** Does `act` to the replica's next read of the changes, and resolves then. */
function atNextRead(relay, act) {
  return new Promise((resolve) => {
    relay.intercept((text, connection) => {
      if (!READ_OF_CHANGES.test(text)) return
      relay.intercept(undefined)
      resolve(act(connection))
    })
  })
}

/** Does `act` to the checker's next call, and resolves then. */
function atNextCall(front, act) {
  return new Promise((resolve) => {
    front.fault = (request, response) => {
      front.fault = undefined
      resolve(act(request, response))
    }
  })
}

/** The statuses of checks that go on for that long. */
async function statusesFor(ms, place, agent) {
  const statuses = new Set()
  for (const end = performance.now() + ms; performance.now() < end; await sleep(50)) {
    statuses.add(await statusAt(place, agent))
  }
  return [...statuses]
}

/** Turns of the event loop are counted. A check that waited for a peer would take thousands. */
async function answersFromMemory(t, verifier, agent) {
  const hasAnswered = []
  for (let round = 0; round < 5; round++) {
    const note = () => (hasAnswered[round] ??= true)
    verifier.verify(agent.token).then(note, note)
    for (let turn = 0; turn < 10; turn++) await nextTurn()
    hasAnswered[round] ??= false
    await sleep(150)
  }
  t.strictSame(hasAnswered, Array(5).fill(true), 'checks do not wait')
}

// A start keeps this process busy, so these do not start beside a test.
const replicas = {
  brief: await startFarReplica(t, { outageGrace: '8s' }),
  silenced: await startFarReplica(t),
  expiring: await startFarReplica(t, { tokenTtl: '12s' }),
  polled: await startFarReplica(t),
  writing: await startFarReplica(t),
  checking: await startFarReplica(t)
}

const refused = { database: await freshDatabase() }
refused.far = await startHost(t, { database: refused.database, outageGrace: '2m' })
refused.agent = await newAgent(refused.far)
await introduce(refused.far, refused.agent)

await t.test('a ban that returned just before the outage is not missed', async (t) => {
  const relay = await startRelay(t, near.database)
  const options = { database: relay.url, outageGrace: '2m' }
  const [writer, reader] = [await startHost(t, options), await startHost(t, options)]
  const front = await startFront(t, writer.origin)
  const checker = startChecker(t, { url: front.url, apiKey, outageGrace: '2m' })
  for (let round = 0; round < 3; round++) {
    const agent = await newAgent(near)
    for (const place of [reader, checker]) await introduce(place, agent)
    await writer.auth.banUser(agent.user)
    relay.silence()
    front.fault = () => {}
    const statuses = await Promise.all([statusAt(reader, agent), statusAt(checker, agent)])
    t.notOk(statuses.includes(200), `round ${round}: ${statuses}`)
    relay.restore()
    relay.drop()
    front.fault = undefined
    await settle()
  }
})

// These three must not meet an outage, so nothing runs beside them.
await t.test('one dropped connection is no outage', async (t) => {
  const replica = await startFarReplica(t)
  await atNextRead(replica.relay, (connection) => connection.drop())
  await near.auth.banUser(replica.agent.user)
  t.equal(await statusAt(replica.far, replica.agent), 401, 'for a replica')
  t.strictSame(graceLog(replica.far), [])

  const { front, far, agent } = await startFarChecker(t)
  await atNextCall(front, (request) => request.socket.destroy())
  await near.auth.banUser(agent.user)
  t.equal(await statusAt(far, agent), 401, 'for a checker')
})

/** `freeze` stops the process while its read is under way, so the reply is stale at the thaw. */
async function keepsPromiseWhenFrozen(t, place, child, freeze) {
  const agent = await newAgent(near)
  await introduce(place, agent)
  await freeze(() => child.kill('SIGSTOP'))
  await sleep(100)
  await near.auth.banUser(agent.user)
  const waiting = statusAt(place, agent)
  await sleep(FREEZE_MS)
  child.kill('SIGCONT')
  t.not(await waiting, 200, 'the check that waited for the thaw')
  t.equal((await answered(() => place.check(agent.token))).status, 401)
}

await t.test('a server that was frozen does not take that for an outage', async (t) => {
  const relay = await startRelay(t, near.database)
  const server = await startServer(t, { DATABASE_URL: relay.url, OUTAGE_GRACE: '2m' })
  await keepsPromiseWhenFrozen(t, server, server.run.child, (stop) => atNextRead(relay, stop))
})

await t.test('nor does a checker', async (t) => {
  const front = await startFront(t, near.origin)
  const program = `
    import { createServer } from 'node:http'
    import { createChecker } from '${pathToFileURL(ROOT)}dist/client/index.js'
    const { SERVER_URL: url, API_KEY: apiKey } = process.env
    const guard = createChecker({ url, apiKey, outageGrace: '2m' }).guard()
    const server = createServer((req, res) => guard(req, res, () => res.end()))
    server.listen(0, '127.0.0.1', () => console.log(server.address().port))`
  const env = { SERVER_URL: front.url, API_KEY: apiKey }
  const run = launch(process.execPath, ['--input-type=module', '-e', program], { env })
  t.teardown(() => run.stop('SIGKILL'))
  const { check, close } = createClient(
    `http://127.0.0.1:${await eventually(() => parseInt(run.stdout))}`
  )
  t.teardown(close)
  await keepsPromiseWhenFrozen(t, { check }, run.child, (stop) =>
    atNextCall(front, (request, response) => {
      stop()
      front.pass(request, response)
    })
  )
})

// The rest mostly wait.
t.jobs = 8

t.test('the grace counts from the start of the outage, also after a long idle time', async (t) => {
  const [replica, checker] = [replicas.brief, await startFarChecker(t, { outageGrace: '8s' })]
  const statuses = () =>
    Promise.all([replica, checker].map(({ far, agent }) => statusAt(far, agent)))
  await sleep(8000)
  replica.relay.silence()
  checker.front.fault = () => {}
  await sleep(200)
  t.strictSame(await statuses(), [200, 200])
  await sleep(8000)
  t.strictSame(await statuses(), [503, 503])
})

t.test('a silent database is an outage, in which a ban elsewhere is missed', async (t) => {
  const { relay, far, agent } = replicas.silenced
  const stranger = await newAgent(near)
  const calls = await watchToken(far.auth, agent.token)
  relay.silence()
  t.strictSame(await statusesFor(2500, far, agent), [200])
  await graceBegins(far)
  await answersFromMemory(t, far.auth, agent)
  t.strictSame(outcome(await far.check(stranger.token)), UNAVAILABLE)
  await answersFromMemory(t, far.auth, stranger)

  await near.auth.banUser(agent.user)
  t.equal(await statusAt(far, agent), 200, 'this is what the grace gives up')
  t.equal((await far.login(agent)).status, 200)
  relay.restore()
  await eventually(() => graceLog(far).at(-1) === ENDED, 30_000)
  t.equal((await answered(() => far.check(agent.token))).status, 401, 'until the first good read')
  await eventually(() => calls.length > 0)
  t.strictSame(calls, ['token_revoked'])
})

t.test('an agent whose token was only checked here can log in during the grace', async (t) => {
  const { relay, far } = replicas.checking
  const agent = await newAgent(near)
  await introduce({ check: far.check }, agent)
  relay.silence()
  await graceBegins(far)
  t.equal((await far.login(agent)).status, 200)
})

t.test('a token that expires during the grace is refused', async (t) => {
  const { relay, far, agent } = replicas.expiring
  const checker = startChecker(t, { url: far.origin, apiKey, outageGrace: '2m' })
  const token = await far.token(agent)
  await introduce(checker, { token })
  relay.silence()
  await graceBegins(far)
  await eventually(() => Date.now() > claimsOf(token).exp * 1000 + 1000)
  for (const place of [far, checker]) {
    t.strictSame(outcome(await place.check(token)), [401, 'token_expired'])
  }
})

t.test("a checker's key gets the server's grace, and an admin's key does not", async (t) => {
  const { relay, far, agent } = replicas.polled
  const { key: adminKey } = await makeApiKey(near, 'admin')
  await introduce(far, agent)
  const poll = (key, cursor) =>
    far.call('POST', '/checker', { auth: bearer(key), body: { version: 1, cursor } })
  t.equal((await poll(adminKey)).status, 200)
  const { cursor } = (await poll(apiKey)).body

  relay.silence()
  await sleep(100)
  const silentSince = performance.now()
  await graceBegins(far)
  const silentFor = performance.now() - silentSince
  const reply = await poll(apiKey, cursor)
  t.equal(reply.status, 200)
  t.ok(reply.body.age_ms >= silentFor, 'the server tells the true age of what it says')
  t.strictSame(outcome(await poll(adminKey, cursor)), UNAVAILABLE)
})

t.test('a replica in its grace forgets at once the users that it changes itself', async (t) => {
  const { relay, far, agent: bystander } = replicas.writing
  const changes = {
    'a ban': ({ user }) => far.auth.banUser(user),
    'a delete': ({ user }) => far.auth.deleteUser(user),
    'a new password': ({ user }) => far.auth.setPassword(user),
    'the end of all tokens': ({ user }) => far.auth.endTokens(user),
    "a token's ban": ({ token }) => far.auth.banToken(token)
  }
  const cases = []
  for (const [what, change] of Object.entries(changes)) {
    cases.push({ what, change, agent: await newAgent(near) })
  }
  const agents = cases.map(({ agent }) => agent)
  const checker = startChecker(t, { url: far.origin, apiKey, outageGrace: '2m' })
  for (const place of [far, checker]) await introduce(place, bystander, ...agents)

  // Only the reads of the changes fail, so that writes still get through.
  relay.intercept((text, connection) => READ_OF_CHANGES.test(text) && connection.silence())
  await graceBegins(far)
  for (const { what, change, agent } of cases) {
    await change(agent)
    t.not(await statusAt(far, agent), 200, `${what}, at the replica`)
    await eventually(async () => (await statusAt(checker, agent)) !== 200)
  }
  t.not((await far.login(agents[0])).status, 200, 'the banned user cannot log in')
  t.strictSame([await statusAt(far, bystander), await statusAt(checker, bystander)], [200, 200])
})

t.test('a replica that its database refuses gets no grace', async (t) => {
  const { far, agent } = refused
  await sql(refused.database, 'alter table fleet_auth_changes rename to set_aside')
  await eventually(async () => (await statusAt(far, agent)) === 503)
  t.strictSame(await statusesFor(2000, far, agent), [503])
  t.strictSame(graceLog(far), [])
  await sql(refused.database, 'alter table set_aside rename to fleet_auth_changes')
  t.equal((await answered(() => far.check(agent.token))).status, 200)
})

const OUTAGES = {
  silence: (front) => (front.fault = () => {}),
  'a refused connection': (front) => front.close(),
  "a proxy's 404": (front) => (front.fault = answerWith(404)),
  'a 500': (front) => (front.fault = answerWith(500)),
  'a 502': (front) => (front.fault = answerWith(502)),
  'a 503': (front) => (front.fault = answerWith(503))
}

for (const [what, begin] of Object.entries(OUTAGES)) {
  t.test(`for a checker, ${what} is an outage`, async (t) => {
    const { front, far, agent } = await startFarChecker(t)
    const [stranger, banned] = [await newAgent(near), await newAgent(near)]
    await introduce(far, banned)
    await near.auth.banUser(banned.user)
    t.equal(await statusAt(far, banned), 401)

    begin(front)
    t.strictSame(await statusesFor(2500, far, agent), [200])
    await answersFromMemory(t, far.checker, agent)
    t.strictSame(outcome(await far.check(stranger.token)), UNAVAILABLE)
    t.not(await statusAt(far, banned), 200)
  })
}

for (const code of ['api_key_invalid', 'forbidden', 'not_found', 'too_many_attempts']) {
  t.test(`${code} is no outage, and gives the checker's callers 503`, async (t) => {
    const { front, far, agent } = await startFarChecker(t)
    front.fault = refuseWith(code)
    await sleep(200)
    t.strictSame(await statusesFor(2000, far, agent), [503])
  })
}

t.test("a refusal ends a checker's grace, and a 5xx after it does not bring it back", async (t) => {
  const { front, far, agent } = await startFarChecker(t)
  front.fault = answerWith(502)
  t.strictSame(await statusesFor(1500, far, agent), [200])
  front.fault = refuseWith('api_key_revoked')
  await eventually(async () => (await statusAt(far, agent)) === 503)
  front.fault = answerWith(502)
  t.strictSame(await statusesFor(1500, far, agent), [503])
  front.fault = undefined
  t.equal((await answered(() => far.check(agent.token))).status, 200)
})

t.test('a checker whose key is revoked gets no grace', async (t) => {
  const key = await makeApiKey(near, 'checker')
  const { far, agent } = await startFarChecker(t, { apiKey: key.key })
  await revokeApiKey(near, key)
  await sleep(200)
  t.strictSame(await statusesFor(2000, far, agent), [503])
})

t.test('a known workload logs in during an outage, and a new one must wait', async (t) => {
  await near.auth.putTrust('ci', TERMS)
  const { relay, far } = await startFarReplica(t)
  const token = await tokenFor(far, 'ci', 'known')
  await settle()
  await tokenFor(far, 'ci', 'known')
  relay.silence()
  await graceBegins(far)
  t.strictSame(await far.statuses(token, await tokenFor(far, 'ci', 'known')), [200, 200])
  t.strictSame(outcome(await logIn(far, 'ci', 'new')), [503, 'temporarily_unavailable'])
})
