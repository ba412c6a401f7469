import t from '../support/tap.js'
import { controlClock, HOUR, SECOND } from '../support/clock.js'
import { names, show, summary } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'

const clock = controlClock(t)
const api = await startHost(t)
const stuck = () => names(api, { ended_token_in_use: true })

/** Does something later, on a replica of its own, whose closing stores what it saw. */
async function later(t, work) {
  clock.setSystemTime(clock.now + SECOND)
  const scopes = []
  const before = (app) => app.addHook('onRegister', (scope) => scopes.push(scope))
  const replica = await startHost(t, { database: api.database }, { before })
  const result = await work(replica, scopes.find((scope) => scope.fleetLastSeen).fleetLastSeen)
  await replica.app.close()
  return result
}

t.test('a user that sends an ended token shows until it logs in again', async (t) => {
  const [user, quiet] = await times(2, () => api.create())
  const [token] = await later(t, (replica) => Promise.all([user, quiet].map(replica.token)))
  const { last_seen_at: seenAt } = await show(api, user.user)
  await api.auth.updateUsers({ where: { all: true }, set: { group: 'moved' } })

  await later(t, async (replica, lastSeen) => {
    t.strictSame(await replica.statuses(...Array(30).fill(token)), Array(30).fill(401))
    t.ok(lastSeen.size <= 1, 'a flood leaves one entry waiting')
  })
  t.strictSame(await stuck(), [user.user])
  t.strictSame(await names(api, { ended_token_in_use: false }), [quiet.user])
  t.match(await show(api, user.user), { ended_token_in_use: true, last_seen_at: seenAt })
  t.equal((await api.auth.getUser(user.user)).endedTokenInUse, true)
  t.equal((await summary(api)).ended_token_in_use, 1)

  await later(t, async (replica) => {
    await replica.check(token)
    await replica.login(user)
  })
  t.strictSame(await stuck(), [], 'also within one millisecond')

  await later(t, (replica) => replica.check(token))
  t.strictSame(await stuck(), [user.user])
  await api.auth.banUser(user.user)
  t.strictSame([await stuck(), (await api.auth.getFleet()).endedTokenInUse], [[], 0])
})

t.test(
  "a token that expired, an earlier user's, or one sent in a ban does not count",
  async (t) => {
    const users = await times(3, () => api.create())
    const [, reborn, banned] = users.map(({ user }) => user)
    const [expiring, ...ended] = await later(t, (replica) => Promise.all(users.map(replica.token)))
    await api.auth.banUser(banned)
    await api.auth.deleteUser(reborn)
    await later(t, async (replica) => {
      await replica.create({ 'user-name': reborn })
      t.strictSame(await replica.statuses(...ended), [401, 401])
      clock.setSystemTime(clock.now + 2 * HOUR)
      t.equal((await replica.check(expiring)).body.error, 'token_expired')
    })
    await api.auth.updateUser(banned, { active: true })
    t.strictSame(await stuck(), [])
  }
)

t.test('silent counts the active users that unseen_for=1d picks', async (t) => {
  const host = await startHost(t)
  for (const user of ['dead', 'banned']) await host.auth.createUser({ user, group: 'old' })
  await host.auth.createUser({ user: 'loner' })
  await host.auth.banUser('banned')
  clock.setSystemTime(clock.now + 25 * HOUR)
  await host.auth.createUser({ user: 'fresh', group: 'rollout' })

  const { silent, groups } = await summary(host)
  t.strictSame(await names(host, { active: true, unseen_for: '1d' }), ['dead', 'loner'])
  t.strictSame([silent, ...groups.map((group) => group.silent)], [2, 1, 0])
})
