import t from '../support/tap.js'
import { outcome } from '../support/client.js'
import { controlClock, DAY, HOUR, MINUTE, SECOND } from '../support/clock.js'
import { freshDatabase } from '../support/database.js'
import { keys, names, OK, ownCredentials, revoke, show, summary } from '../support/fleet.js'
import { eventually, startHost } from '../support/host.js'

/** Does something on a replica of its own, whose closing stores what it saw. */
async function onReplica(t, { database }, work) {
  const replica = await startHost(t, { database, tokenTtl: '100d' })
  const result = await work(replica)
  await replica.app.close()
  return result
}

t.test('users fall into buckets and filters by when they were last seen', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const end = clock.now + 40 * DAY
  const users = {}
  for (const name of ['day', 'earlier', 'hour', 'never', 'week']) {
    users[name] = await api.create({ 'user-name': name, group: 'g' })
  }
  const ago = (ms) => clock.setSystemTime(end - ms)
  let token
  await onReplica(t, api, async (replica) => {
    ago(8 * DAY)
    await replica.login(users.earlier)
    token = await replica.token(users.hour)
    ago(25 * HOUR)
    await replica.login(users.week)
    ago(61 * MINUTE)
    await replica.login(users.day)
  })
  ago(30 * MINUTE)
  await api.create({ 'user-name': 'new' })
  await onReplica(t, api, async (replica) => {
    await replica.login({ user: 'hour', password: 'wrong horse' })
    ago(29 * MINUTE)
    await replica.call('GET', '/verify', { auth: `Bearer ${token}`, from: '10.0.0.7' })
  })
  ago(0)

  t.strictSame(await summary(api), {
    ...{
      users: 6,
      banned: 0,
      refused: 1,
      silent: 3,
      ended_token_in_use: 0,
      cloned: 0,
      role: 'admin'
    },
    seen: { hour: 1, day: 1, week: 1, earlier: 1, never: 2 },
    groups: [{ group: 'g', users: 5, banned: 0, seen_day: 2, silent: 3 }]
  })
  for (const [seen, expected] of Object.entries({
    hour: ['hour'],
    day: ['day'],
    week: ['week'],
    earlier: ['earlier'],
    never: ['never', 'new'],
    'week,hour': ['hour', 'week']
  })) {
    const { items } = await api.auth.listUsers({ seen: seen.split(',') })
    const picked = [await names(api, { seen }), items.map(({ user }) => user)]
    t.strictSame(picked, [expected, expected], `seen=${seen}`)
  }
  t.equal((await api.admin('GET', '/user?seen=month')).status, 422)
  t.equal((await api.admin('POST', '/fleet/delete', { where: { seen: 'never' } })).status, 422)
  t.equal((await show(api, 'hour')).last_address, '127.0.0.1', 'a check moves no address')
  for (const [where, expected] of [
    [{ unseen_for: '1h' }, ['day', 'earlier', 'never', 'week']],
    [{ unseen_for: '7d' }, ['earlier', 'never']],
    [{ unseen_for: '30d' }, ['never']],
    [{ unseen_for: '41d' }, []],
    [{ created_after: '2030-02-09T23:29:59.999Z' }, ['new']],
    [{ created_after: '2030-02-10T01:29:00+02:00' }, ['new']],
    [{ created_after: '2030-02-09T23:30:00Z' }, []]
  ]) {
    const { body } = await api.admin('POST', '/fleet/ban', { where, dry_run: true })
    const picked = [await names(api, where), body.sample]
    t.strictSame(picked, [expected, expected], JSON.stringify(where))
  }
})

t.test('a remembered token is seen every ten minutes, and never backwards', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const user = await api.create()
  const start = clock.now
  await onReplica(t, api, async (replica) => {
    const token = await replica.token(user)
    await replica.check(token)
    clock.setSystemTime(start + 10 * MINUTE)
    await replica.check(token)
  })
  const lastSeen = async () => Date.parse((await show(api, user.user)).last_seen_at) - start
  t.equal(await lastSeen(), 10 * MINUTE)
  clock.setSystemTime(start + MINUTE)
  await onReplica(t, api, (replica) => replica.login(user))
  t.equal(await lastSeen(), 10 * MINUTE)
})

t.test('an old password is in use only while its grace runs', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const old = await api.create({ 'user-name': 'n1' })
  await onReplica(t, api, (replica) => replica.login(old))
  const inUse = async () => [
    (await show(api, 'n1')).old_password_in_use,
    await names(api, { old_password_in_use: true })
  ]
  clock.tick(SECOND)
  await api.auth.setPassword('n1', { grace: 600 })
  t.strictSame(await inUse(), [true, ['n1']], 'its latest login used what is now the old one')
  clock.tick(10 * MINUTE)
  t.strictSame(await inUse(), [false, []])
})

t.test('an expired key lets nobody in, but still repeats and bans', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const made = await api.joinKey({ uses: 5, ttl: '10m' })
  const own = ownCredentials('n1')
  clock.tick(10 * MINUTE - 1)
  t.strictSame(outcome(await api.join(made.key, own)), OK)
  clock.tick(1)
  for (const body of [{}, ownCredentials('n1'), ownCredentials('n2')]) {
    t.strictSame(outcome(await api.join(made.key, body)), [401, 'join_key_expired'])
  }
  t.strictSame(outcome(await api.join(made.key, own)), OK)
  t.hasStrict((await revoke(api, made, { ban: true })).body, { banned: 1 })
  t.strictSame(outcome(await api.join(made.key, own)), [401, 'join_key_revoked'])
})

t.test('a dead key is purged with the audit rows, unless a user of it exists', async (t) => {
  const clock = controlClock(t)
  const options = { database: await freshDatabase(), auditRetention: '30d' }
  let api = await startHost(t, options)
  const lasting = (note) => api.joinKey({ note, ttl: '100d' })
  await api.joinKey({ note: 'expired' })
  await lasting('live')
  await revoke(api, await lasting('revoked'))
  const revokedLate = await lasting('revoked late')
  await api.join((await api.joinKey({ note: 'has a user' })).key)
  await api.auth.deleteUser((await api.join((await lasting('used up')).key)).body.user)

  async function notesAfter(days, count) {
    await api.app.close()
    clock.tick(days * DAY)
    api = await startHost(t, options)
    await eventually(async () => (await keys(api)).length <= count, 5000).catch(() => {})
    return (await keys(api)).map(({ note }) => note).sort()
  }
  t.equal((await notesAfter(29, 6)).length, 6)
  await revoke(api, revokedLate)
  t.strictSame(await notesAfter(5, 3), ['has a user', 'live', 'revoked late'])
})
