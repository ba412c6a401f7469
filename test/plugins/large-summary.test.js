// The summary of a fleet that is too large to count anew for each call.
import t from '../support/tap.js'
import { controlClock, MINUTE, SECOND } from '../support/clock.js'
import { sql } from '../support/database.js'
import { startReplicas, summary } from '../support/fleet.js'
import { eventually } from '../support/host.js'

const SMALL_FLEET = 50_000
const GROUPS = 125

const clock = controlClock(t)
const pause = (ms) => clock.setSystemTime(clock.now + ms)
const [api, other] = await startReplicas(t)
const run = (text) => sql(api.database, text)
const now = () => new Date().toISOString()

const see = (name) =>
  run(`update fleet_auth_sightings set seen_at = '${now()}' where user_name = '${name}'`)
const seenInHour = async () => (await summary(api)).seen.hour
const groupOf = ({ groups }, name) => groups.find(({ group }) => group === name)

/** With only the columns that every release writes. */
async function record(action) {
  await run('update fleet_auth_revision set revision = revision + 1')
  await run(`insert into fleet_auth_changes (revision, id, at, actor, action)
    select revision, 'id-' || revision, '${now()}', 'test', '${action}' from fleet_auth_revision`)
}

await run(`insert into fleet_auth_users
  (name, password_hash, generation, active, created_at, arrived_at, group_name)
  with recursive numbers (n) as
    (select 0 union all select n + 1 from numbers where n < ${SMALL_FLEET - 1})
  select 'n' || n, 'none', 'first', true, '${now()}', '${now()}', 'g' || (100 + n % ${GROUPS})
  from numbers`)
if (api.database.startsWith('postgres')) {
  await run('analyze fleet_auth_users, fleet_auth_sightings')
}

t.test('a small fleet shows at once what was seen, also outside the largest groups', async (t) => {
  t.equal(await seenInHour(), 0)
  await see('n0')
  await see('n124')
  const { seen, groups } = await summary(api)
  t.equal(seen.hour, 2)
  t.strictSame(groups[0], { group: 'g100', users: 400, banned: 0, seen_day: 1, silent: 0 })
  t.strictSame([groups.length, groups.at(-1).group], [100, 'g199'])
})

t.test('a large fleet shows each change at once, from any replica', async (t) => {
  await other.auth.createUser({ user: 'loner' })
  await other.auth.createUser({ user: 'joiner', group: 'g224' })
  const created = await summary(api)
  t.hasStrict(created, { users: 50_002, banned: 0, seen: { hour: 2, never: 50_000 } })
  t.hasStrict(created.groups[0], { group: 'g224', users: 401, seen_day: 1 }, 'new among the 100')

  await other.auth.banUsers({ where: { users: ['n0', 'n123', 'loner'] } })
  const banned = await summary(api)
  t.strictSame([banned.users, banned.banned, groupOf(banned, 'g100').banned], [50_002, 3, 1])

  await other.auth.updateUsers({ where: { users: ['n0'] }, set: { group: 'g101' } })
  t.hasStrict((await summary(api)).groups[0], { group: 'g101', users: 401, banned: 1 })

  await other.auth.deleteUser('loner')
  await other.auth.unbanUsers({ where: { users: ['n0'] } })
  t.hasStrict(await summary(api), { users: 50_001, banned: 1 })
})

t.test('it counts again only what a change row calls for', async (t) => {
  await run(`insert into fleet_auth_users (name, password_hash, generation, active, created_at)
    values ('unrecorded', 'none', 'first', false, '${now()}')`)
  t.hasStrict(await summary(api), { users: 50_001, banned: 1 }, 'nothing, with no row')
  await record('user.ban')
  t.hasStrict(await summary(api), { users: 50_001, banned: 2 }, 'the bans, after a ban')
  await record('user.of_a_later_release')
  t.hasStrict(await summary(api), { users: 50_002, banned: 2 }, 'all, after an unknown action')

  await run("delete from fleet_auth_users where name = 'unrecorded'")
  await run("update fleet_auth_changes set id = 'restored-' || revision")
  t.hasStrict(await summary(api), { users: 50_001, banned: 1 }, 'all, after a restore')
})

t.test('what was seen is renewed behind a caller, and is at most 90 seconds old', async (t) => {
  await see('n1')
  pause(44 * SECOND)
  t.equal(await seenInHour(), 2)
  pause(2 * SECOND)
  t.equal(await seenInHour(), 2, 'the call that starts the renewal does not wait for it')
  await eventually(async () => (await seenInHour()) === 3, MINUTE)

  await see('n2')
  pause(91 * SECOND)
  t.equal(await seenInHour(), 4)
})

t.test('no count of what was seen exceeds the users that it is of', async (t) => {
  pause(48 * 60 * MINUTE)
  t.hasStrict(groupOf(await summary(api), 'g102'), { users: 400, silent: 400 })
  await other.auth.banUsers({ where: { group: 'g102' } })
  const after = await summary(api)
  t.hasStrict(groupOf(after, 'g102'), { banned: 400, silent: 0 })
  t.equal(after.silent, after.users - after.banned)
})

t.test('a database that fails gives 503, and no remembered summary', async (t) => {
  await run('alter table fleet_auth_changes rename to hidden')
  await t.rejects(api.auth.getFleet(), { code: 'store_unavailable' })
  await run('alter table hidden rename to fleet_auth_changes')
  t.equal((await summary(api)).users, 50_001)
})
