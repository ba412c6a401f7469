import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { basic, userPath } from '../support/client.js'
import { freshDatabase, freshSqlite } from '../support/database.js'
import { revoke } from '../support/fleet.js'
import { eventually, times } from '../support/host.js'
import { patchedBuild } from '../support/patched-build.js'
import { startRelay } from '../support/relay.js'
import { startServer } from '../support/server.js'

const byFilter =
  (action, more) =>
  (api, { user }) =>
    api.admin('POST', `/fleet/${action}`, { where: { users: [user] }, ...more })
const revokeKey = (api, { key }) => revoke(api, key, { ban: true })

const BANS = [
  (api, { user }) => api.admin('POST', '/blacklist/user', { user }),
  (api, { user }) => api.admin('PATCH', userPath(user), { active: false }),
  (api, { user }) => api.admin('PATCH', userPath(user), { 'agent-id': 'changed' }),
  (api, { user }) => api.admin('DELETE', userPath(user)),
  (api, { user }) => api.admin('DELETE', userPath(user, '/tokens')),
  (api, { user }) => api.admin('POST', userPath(user, '/password')),
  (api, _user, token) => api.admin('POST', '/blacklist/token', { token }),
  (api, user, token) => api.call('POST', '/oauth/revoke', { auth: basic(user), form: { token } }),
  (api, { user }) => api.admin('PATCH', userPath(user), { group: 'changed' }),
  (api, { user }) => api.admin('PATCH', userPath(user), { scopes: ['changed'] }),
  (api, { user }) => api.admin('PUT', userPath(user), { group: 'changed' }),
  byFilter('ban'),
  byFilter('end-tokens'),
  byFilter('delete'),
  byFilter('update', { set: { scopes: ['changed'] } }),
  revokeKey,
  async (api, { user }) => api.join((await api.joinKey({ user })).key)
]

const startTwo = (t, databases, options) =>
  times(2, (index) =>
    startServer(t, { DATABASE_URL: databases[index] ?? databases[0], LOG_LEVEL: 'error' }, options)
  )

async function joinedUser(api) {
  const key = await api.joinKey()
  return { ...(await api.join(key.key)).body, key }
}

/** A token that both replicas remember as good, and the way in which it is to end. */
async function warmToken(replicas, kind) {
  const end = BANS[kind % BANS.length]
  const user = await (end === revokeKey ? joinedUser(replicas[0]) : replicas[0].create())
  const token = await replicas[0].token(user)
  for (const replica of replicas) {
    await eventually(async () => (await replica.check(token)).status === 200)
  }
  return { user, token, end }
}

async function ban(api, { user, token, end }) {
  const { status, text } = await end(api, user, token)
  if (status >= 300) throw new Error(`a ban failed: ${status} ${text}`)
}

/**
 * Bans tokens through either replica while both are asked about them. Tallies the answers to
 * requests sent after a ban returned.
 */
async function race(replicas, count) {
  const late = {}
  await times(8, async (caller) => {
    for (let round = 0; round < count / 8; round++) {
      const victim = await warmToken(replicas, caller + round)
      const state = { returned: false }
      const watchers = replicas.map(async (replica) => {
        while (!state.returned) await Promise.all([replica.check(victim.token), sleep(10)])
      })
      await ban(replicas[(round >> 3) % 2], victim).finally(() => {
        state.returned = true
      })
      const answers = await Promise.all(replicas.map((replica) => replica.check(victim.token)))
      for (const { status } of answers) late[status] = (late[status] ?? 0) + 1
      await Promise.all(watchers)
    }
  })
  return late
}

/** A copy of the build whose writers do not wait for the lease. */
function buildWithoutWait() {
  const copy = patchedBuild('dist/store/replica-wait.js', ['allHaveFollowed + this.#waitMs', '0'])
  return [process.execPath, join(copy, 'dist/cli/main.js')]
}

for (const [store, fresh] of [
  ['one SQLite file', freshSqlite],
  ['PostgreSQL', freshDatabase]
]) {
  t.test(`on ${store}, no replica accepts a token after its ban returned`, async (t) => {
    t.strictSame(await race(await startTwo(t, [await fresh()]), 1200), { 401: 2400 })
  })

  t.test(`on ${store}, that test fails without the lease wait`, async (t) => {
    const late = await race(
      await startTwo(t, [await fresh()], { command: buildWithoutWait() }),
      160
    )
    t.ok(late[200] > 0, JSON.stringify(late))
  })

  t.test(`on ${store}, nor does a replica that was frozen during the ban`, async (t) => {
    const replicas = await startTwo(t, [await fresh()])
    const [awake, frozen] = replicas
    const answers = []
    for (let round = 0; round < 20; round++) {
      const victims = await times(BANS.length, (kind) => warmToken(replicas, kind))
      // The freeze falls at another point of the lease each round, and often into a read of the
      // changes.
      await sleep(round * 6)
      const inFlight = frozen.check(victims[0].token)
      await sleep(round % 3)
      frozen.run.child.kill('SIGSTOP')
      await Promise.all(victims.map((victim) => ban(awake, victim)))
      const late = frozen.statuses(...victims.map(({ token }) => token))
      await sleep(5)
      frozen.run.child.kill('SIGCONT')
      answers.push(...(await late))
      await inFlight
    }
    t.strictSame(answers, Array(20 * BANS.length).fill(401))
  })
}

t.test('on PostgreSQL, nor does a replica whose connection has gone silent', async (t) => {
  const database = await freshDatabase()
  const relay = await startRelay(t, database)
  const replicas = await startTwo(t, [database, relay.url])
  const [connected, cutOff] = replicas
  for (let round = 0; round < 5; round++) {
    const victims = await times(BANS.length, (kind) => warmToken(replicas, kind))
    const tokens = victims.map(({ token }) => token)
    await cutOff.statuses(...tokens)
    relay.silence()
    const late = await Promise.all(
      victims.map((victim) => ban(connected, victim).then(() => cutOff.check(victim.token)))
    )
    t.strictSame(
      late.map(({ status }) => status),
      tokens.map(() => 503)
    )
    relay.restore()
    await eventually(async () => (await cutOff.call('GET', '/ready')).status === 200)
    t.strictSame(
      (await cutOff.statuses(...tokens)).filter((status) => status !== 401 && status !== 503),
      []
    )
  }
})
