import t from '../support/tap.js'
import { LastSeenBuffer } from '../../dist/core/users/last-seen.js'
import { openDatabase } from '../../dist/store/database.js'
import { silentInWindow, stillSilent } from '../../dist/store/queries/silent-users.js'
import { runCommand } from '../support/command.js'
import { controlClock, DAY, MINUTE } from '../support/clock.js'
import { connect, scratchFolder, sql } from '../support/database.js'
import { audit, INVALID, listedKey, names, revoke } from '../support/fleet.js'
import { outcome } from '../support/client.js'
import { countLogged, startHost } from '../support/host.js'

async function until(condition) {
  const deadline = performance.now() + 20_000
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`never happened: ${condition}`)
    await new Promise((resolve) => setTimeout(resolve, 1))
  }
}

/** A fleet whose key deletes after an hour. With the margin, that takes 75 to 100 minutes. */
async function startFleet(t, options = {}) {
  const clock = controlClock(t)
  const first = await startHost(t, options)
  const { database } = first
  const key = await first.joinKey({ delete_after: '1h', uses: 100 })
  const fleet = { clock, key, database, api: first, replicas: [first] }

  fleet.join = async (name, { key: secret } = key) => {
    const { user, password } = (await fleet.api.join(secret, { 'user-name': name })).body
    return { user, password }
  }
  fleet.start = async (others) => {
    fleet.api = await startHost(t, { ...options, ...others, database })
    fleet.replicas.push(fleet.api)
    await until(() => countLogged(fleet.api, 'heartbeat') > 0)
  }
  fleet.stop = () => Promise.all(fleet.replicas.splice(0).map(({ app }) => app.close()))
  /** Waits for each heartbeat, and for each sweep that one begins. */
  fleet.run = async (minutes) => {
    const logged = (text) =>
      fleet.replicas.flatMap(({ logs }) => logs.filter(({ msg }) => msg === text))
    const uptime = () => logged('heartbeat').reduce((most, { minute }) => Math.max(most, minute), 0)
    for (let left = minutes; left > 0; left--) {
      const [beats, sweeps, before] = [logged('heartbeat').length, logged('swept').length, uptime()]
      clock.tick(MINUTE)
      await until(() => logged('heartbeat').length === beats + fleet.replicas.length)
      if (uptime() > before && uptime() % 10 === 0) {
        await until(() => logged('swept').length > sweeps)
      }
    }
  }
  fleet.left = () => names(fleet.api)
  // With the key in place, the first heartbeat is sure to be that of the start.
  await fleet.stop()
  await fleet.start()
  return fleet
}

t.test('a key takes delete_after, and shows it in seconds', async (t) => {
  const api = await startHost(t)
  t.equal((await listedKey(api, await api.joinKey({ delete_after: '2h' }))).delete_after, 7200)
  t.equal((await api.joinKey()).delete_after, null)
  t.equal((await api.auth.createJoinKey({ deleteAfter: 3600 })).deleteAfter, 3600)
  const env = { DATABASE_URL: api.database }
  const command = (...args) => runCommand(['key', ...args], { cwd: scratchFolder(), env })
  t.match(await command('create', '--delete-after', '90m'), { stdout: /Delete after +90 min/ })
  t.match(await command('list'), { stdout: /DELETE AFTER.*\n.* 90 min / })
  for (const value of ['59m', 0, -1, 'soon', '', '600w', true]) {
    const reply = await api.admin('POST', '/join-key', { delete_after: value })
    t.strictSame(outcome(reply), INVALID, JSON.stringify(value))
  }
})

t.test('two replicas delete the silent, and no live or banned user', async (t) => {
  const fleet = await startFleet(t)
  const { api, join, run, left } = fleet
  const live = await join('live')
  for (const name of ['banned', 'gone', 'rejoined', 'unbanned']) await join(name)
  const gone = await join('gone-later')
  await join('other', await api.joinKey())
  await join('rejoined', await api.joinKey({ user: 'rejoined' }))
  for (const name of ['banned', 'unbanned']) await api.auth.banUser(name)
  await revoke(api, fleet.key)
  await fleet.start()
  t.equal((await api.login(gone)).status, 200)
  const all = await left()
  await run(59)
  await api.login(live)
  await api.auth.unbanUsers({ where: { users: ['unbanned'] } })
  await run(15)
  t.strictSame(await left(), all, 'two replicas do not count a minute twice')
  await run(45)
  t.strictSame(await left(), ['banned', 'live', 'other', 'rejoined', 'unbanned'])
  const rows = (await audit(api)).filter(({ action }) => action === 'user.delete')
  t.strictSame(rows.map(({ user, actor }) => `${actor} ${user}`).sort(), [
    'sweep gone',
    'sweep gone-later'
  ])
  t.equal((await api.login(gone)).status, 401)
})

t.test('downtime and jumps of the clock do not count, and short runs add up', async (t) => {
  const fleet = await startFleet(t)
  const { clock, run, left } = fleet
  await fleet.join('gone')
  const live = await fleet.join('live')
  await run(35)
  await fleet.stop()
  clock.setSystemTime(clock.now + 30 * DAY)
  await fleet.start()
  await run(15)
  clock.setSystemTime(clock.now + 365 * DAY)
  await run(20)
  t.strictSame(await left(), ['gone', 'live'])
  await fleet.api.login(live)
  await fleet.stop()
  await fleet.start()
  await run(40)
  t.strictSame(await left(), ['live'])
})

t.test('a user that was seen by a clock that is behind stays', async (t) => {
  const { api, clock, join, run, left } = await startFleet(t)
  const live = await join('live')
  await run(60)
  clock.setSystemTime(clock.now - DAY)
  await api.login(live)
  await run(1)
  clock.setSystemTime(clock.now + DAY)
  await run(59)
  t.strictSame(await left(), ['live'])
  await run(40)
  t.strictSame(await left(), [])
})

t.test(
  'a token that outlasts the duration keeps its user, also once the setting is lower',
  async (t) => {
    const fleet = await startFleet(t, { tokenTtl: '2h' })
    await fleet.api.token(await fleet.join('holder'))
    await fleet.run(12)
    await fleet.stop()
    await fleet.start({ tokenTtl: '5m' })
    await fleet.run(110)
    t.strictSame(await fleet.left(), ['holder'])
    await fleet.run(50)
    t.strictSame(await fleet.left(), [])
  }
)

t.test('nobody is deleted while last-seen times cannot be stored', async (t) => {
  const { api, database, join, run, left } = await startFleet(t)
  const live = await join('live')
  await join('gone')
  await run(70)
  await sql(database, 'alter table fleet_auth_sightings rename column login_mark to broken')
  await api.login(live)
  await run(2)
  await sql(database, 'alter table fleet_auth_sightings rename column broken to login_mark')
  await run(60)
  t.strictSame(await left(), ['gone', 'live'])
  t.ok(api.logs.some(({ msg }) => /delete_after starts over/.test(msg)))
})

t.test("a trust's users go in windows, and stay once the trust is deleted", async (t) => {
  const { api, database, run } = await startFleet(t)
  const connection = await connect(database)
  t.teardown(connection.close)
  for (const name of ['ci', 'deleted']) {
    await connection.query(`insert into fleet_auth_trusts (name, version, issuer, audience, claims,
      user_claim, max_users, delete_after, created_at, created_by)
      values ('${name}', 'v', 'https://issuer.test', 'a', '{}', 'sub', 10000, 3600, '', '')`)
    await connection.query(`with recursive n(i) as (
      select 1 union all select i + 1 from n where i < 1100)
      insert into fleet_auth_users
        (name, password_hash, generation, active, created_at, joined_with, arrived_at)
      select '${name}/' || i, '', 'g', true, '', 'trust:${name}',
        '2020-01-01T00:00:00.000Z' from n`)
  }
  await run(70)
  t.equal(
    countLogged(api, 'change'),
    0,
    'users that are older than the record get the whole duration'
  )
  await connection.query("delete from fleet_auth_trusts where name = 'deleted'")
  await run(31)
  const rows = await connection.query(
    'select joined_with, count(*) as n from fleet_auth_users group by 1'
  )
  t.strictSame(
    rows.map((row) => [row.joined_with, Number(row.n)]),
    [['trust:deleted', 1100]]
  )
})

t.test('a user that is seen just as the sweep begins stays', async (t) => {
  const { api, join, run, left } = await startFleet(t)
  const late = await join('late')
  await join('gone')
  await run(89)
  t.strictSame(await left(), ['gone', 'late'])
  await api.login(late)
  await run(1)
  t.strictSame(await left(), ['late'])
})

t.test('minutes in which the database fails do not count', async (t) => {
  const { api, clock, database, join, run, left } = await startFleet(t)
  await join('gone')
  await run(60)
  await sql(database, 'alter table fleet_auth_uptime rename to away')
  for (let minute = 0; minute < 60; minute++) {
    clock.tick(MINUTE)
    await new Promise((resolve) => setTimeout(resolve, 2))
  }
  await until(() => api.logs.some(({ level }) => level >= 40))
  await sql(database, 'alter table away rename to fleet_auth_uptime')
  // The last of those heartbeats must have ended before the next is due.
  await api.auth.banUser((await api.create({ 'user-name': 'banned' })).user)
  await run(10)
  t.strictSame(await left(), ['banned', 'gone'])
  await run(25)
  t.strictSame(await left(), ['banned'])
})

t.test('whoever changed between the search and the write lock is left out', async (t) => {
  const { api, clock, database, join, key, run } = await startFleet(t)
  const seen = await join('seen')
  for (const name of ['banned', 'gone', 'made-again', 'rejoined']) await join(name)
  await run(1)
  const { list, close } = await openDatabase(database)
  t.teardown(close)
  const [rule, cutoff] = [{ id: key.id, seconds: 3600 }, new Date(clock.now).toISOString()]
  const { names: found } = await list.run((em) => silentInWindow(em, rule, cutoff, ''))
  t.equal(found.length, 5)
  await api.login(seen)
  await api.auth.banUser('banned')
  await api.auth.deleteUser('made-again')
  await join('made-again')
  await join('rejoined', await api.joinKey({ user: 'rejoined' }))
  await run(1)
  const still = (seconds) => list.run((em) => stillSilent(em, { ...rule, seconds }, cutoff, found))
  t.strictSame([await still(3600), await still(7200)], [['gone'], []])
})

t.test('the buffer tells whom it has not stored yet, and how many it has dropped', async (t) => {
  const buffer = new LastSeenBuffer(() => {})
  const see = (name) => buffer.loggedIn({ name, arrivedAt: '' }, { hash: '' }, '::1', 1)
  for (let index = 0; index <= 100_000; index++) see(`n${index}`)
  t.equal(buffer.dropped, 1)
  await buffer.drain(1, async () => t.ok(buffer.has('n0'), 'also during its flush'))
  t.strictSame([buffer.has('n0'), buffer.has('n1')], [false, true])
})
