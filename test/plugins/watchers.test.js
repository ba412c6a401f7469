import { setTimeout as sleep } from 'node:timers/promises'
import { FleetAuthError } from 'fleet-auth'
import t from '../support/tap.js'
import { basic } from '../support/client.js'
import { controlClock, HOUR, MINUTE } from '../support/clock.js'
import { sql } from '../support/database.js'
import { startReplicas } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

const TICK_MS = 200

/** `calls` collects the code of each error that the listener gets. */
async function watched(api, credentials) {
  const token = await api.token(credentials)
  const calls = []
  const stop = api.auth.watch(await api.auth.verify(token), (error) => {
    calls.push(error instanceof FleetAuthError && error.code)
  })
  return { ...credentials, token, calls, stop }
}

/** Keeps the plugin's own scope, to count what it asks. */
async function startObserved(t, options) {
  const scopes = []
  const before = (app) => app.addHook('onRegister', (scope) => scopes.push(scope))
  const api = await startHost(t, options, { before })
  return { ...api, scope: scopes.find((scope) => scope.fleetTokens) }
}

const only = (user) => ({ where: { users: [user] } })

const ENDINGS = {
  'a ban': ({ auth }, { user }) => auth.banUser(user),
  'a ban that is lifted': ({ auth }, { user }) =>
    auth.banUser(user).then(() => auth.updateUser(user, { active: true })),
  'a ban of the token': ({ auth }, { token }) => auth.banToken(token),
  'a revocation': (api, agent) =>
    api.call('POST', '/oauth/revoke', { auth: basic(agent), form: { token: agent.token } }),
  'ending tokens': ({ auth }, { user }) => auth.endTokens(user),
  'a deletion': ({ auth }, { user }) => auth.deleteUser(user),
  'a name made again': ({ auth }, { user }) =>
    auth.deleteUser(user).then(() => auth.createUser({ user })),
  'a new password': ({ auth }, { user }) => auth.setPassword(user),
  'the end of a grace': ({ auth }, { user }) => auth.setPassword(user, { grace: 1 }),
  'a new agent id': ({ auth }, { user }) => auth.updateUser(user, { agentId: 'other' }),
  'a new group': ({ auth }, { user }) => auth.updateUser(user, { group: 'other' }),
  'new scopes': ({ auth }, { user }) => auth.updateUser(user, { scopes: ['other'] }),
  'a ban by filter': ({ auth }, { user }) => auth.banUsers(only(user)),
  'ending tokens by filter': ({ auth }, { user }) => auth.endTokensOfUsers(only(user)),
  'a deletion by filter': ({ auth }, { user }) => auth.deleteUsers(only(user)),
  'a leaked key': ({ auth }, { keyId }) => auth.revokeJoinKey(keyId, { ban: true }),
  're-imaging': async (api, { user }) => api.join((await api.joinKey({ user })).key)
}

t.test('each way that a token ends on another replica calls its watcher once', async (t) => {
  const [here, there] = await startReplicas(t)
  const bystander = await watched(here, await here.create())
  const ways = Object.entries(ENDINGS)
  const agents = await times(ways.length, async () => {
    const { key, id } = await here.joinKey()
    const { user, password } = (await here.join(key)).body
    return { ...(await watched(here, { user, password })), keyId: id }
  })
  await sleep(2 * TICK_MS)
  t.strictSame(
    agents.flatMap(({ calls }) => calls),
    []
  )

  await Promise.all(ways.map(([, end], index) => end(there, agents[index])))
  await eventually(() => agents.every(({ calls }) => calls.length > 0))
  await there.auth.deleteUsers({ where: { users: agents.map(({ user }) => user) } })
  await sleep(2 * TICK_MS)
  ways.forEach(([way], index) => t.strictSame(agents[index].calls, ['token_revoked'], way))
  t.strictSame(bystander.calls, [])
})

t.test(
  'a token that ended before the watch began is noticed, and its sibling goes on',
  async (t) => {
    const api = await startHost(t)
    const user = await api.create()
    const sibling = await watched(api, user)
    const token = await api.token(user)
    const agent = await api.auth.verify(token)
    await api.auth.banToken(token)
    await api.check(sibling.token)
    api.auth.watch(agent, () => Promise.reject(new Error('a fault of the host')))
    await eventually(() => api.logs.some(({ msg }) => msg === 'a fleet-auth listener failed'))
    t.strictSame(sibling.calls, [])

    for (const copy of [{ ...agent }, null, token]) {
      t.throws(() => api.auth.watch(copy, () => {}), { code: 'invalid_field', message: /verify/ })
    }
    t.throws(() => api.auth.watch(agent), { code: 'invalid_field', message: /listener/ })
  }
)

t.test('a grace and a token end by the clock, even without the database', async (t) => {
  const clock = controlClock(t)
  const api = await startObserved(t)
  const [rotated, other] = await times(2, async () => watched(api, await api.create()))
  await api.auth.setPassword(rotated.user, { grace: 600 })
  const rechecks = t.capture(api.scope.fleetTokens, 'endingOf', api.scope.fleetTokens.endingOf)
  clock.tick(TICK_MS)
  await eventually(() => rechecks.calls.length === 2)
  await Promise.all(rechecks.calls.map(({ returned }) => returned))
  await sql(api.database, 'drop table fleet_auth_changes')

  const callsAfter = (ms) => {
    clock.setSystemTime(clock.now + ms - TICK_MS)
    clock.tick(TICK_MS)
    return [[...rotated.calls], [...other.calls]]
  }
  t.strictSame(callsAfter(10 * MINUTE - 2 * TICK_MS), [[], []])
  t.strictSame(callsAfter(TICK_MS), [['token_revoked'], []])
  t.strictSame(callsAfter(HOUR), [['token_revoked'], ['token_expired']])
})

t.test('a change to thousands costs no work for the watchers of others', async (t) => {
  const api = await startObserved(t)
  const agents = await times(20, async () => watched(api, await api.create()))
  const banned = await watched(api, await api.create({ 'user-name': 'many-0' }))
  await sleep(2 * TICK_MS)
  const rechecks = t.capture(api.scope.fleetTokens, 'endingOf', api.scope.fleetTokens.endingOf)
  // In one transaction, as a replica finds them that has fallen behind.
  await sql(
    api.database,
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < 5000)
    insert into fleet_auth_changes (revision, id, at, actor, action, user_name)
    select revision + i, 'id' || i, '2030-01-01T00:00:00.000Z', 'root', 'user.ban', 'many-' || i
    from n, fleet_auth_revision`
  )
  await sql(api.database, 'update fleet_auth_revision set revision = revision + 5000')
  await api.auth.banUser('many-0')
  await eventually(() => banned.calls.length > 0)
  t.strictSame(
    rechecks().map(({ args }) => args[0].user),
    ['many-0']
  )
  t.strictSame(
    agents.flatMap(({ calls }) => calls),
    []
  )
})

t.test('a stopped watcher and a closed app leave nothing behind', async (t) => {
  const clock = controlClock(t)
  const api = await startObserved(t)
  const user = await api.create()
  const idle = clock.countTimers()
  const stopped = await watched(api, user)
  t.equal(clock.countTimers(), idle + 1)
  stopped.stop()
  stopped.stop()
  t.equal(clock.countTimers(), idle)

  await api.auth.endTokens(user.user)
  const { lease } = api.scope.fleetDatabase
  const reads = t.capture(lease, 'run', lease.run)
  await clock.tickAsync(10 * TICK_MS)
  t.equal(reads().length, 0, 'with no watcher there are no queries')

  const agent = await api.auth.verify(await api.token(user))
  const left = await watched(api, user)
  await api.app.close()
  t.notOk(Object.values(clock.timers).some(({ interval }) => interval === TICK_MS))
  t.strictSame([stopped.calls, left.calls], [[], []])
  t.throws(() => api.auth.watch(agent, () => {}), { code: 'store_unavailable' })
})
