// A ban's reason and batch, undoing it, and kept tokens.
import t from '../support/tap.js'
import { outcome, userPath } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { freshDatabase, sql } from '../support/database.js'
import { actions, INVALID, names, revoke, show, startReplicas } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'

const [api, other] = await startReplicas(t)
const fleet = async (verb, where, more) =>
  (await api.admin('POST', `/fleet/${verb}`, { where, ...more })).body
const banOne = (user, reason) => api.admin('POST', '/blacklist/user', { user, reason })
const patch = (user, fields) => api.admin('PATCH', userPath(user), fields)
const banOf = async (user) => (await show(other, user)).ban
const undo = async (batch) => (await fleet('unban', { banned_in: batch })).changing
const rows = async (query, host = api) => (await host.admin('GET', `/audit?${query}`)).body
const site = (group, size, fields) =>
  times(size, (index) => api.create({ 'user-name': `${group}${index}`, group, ...fields }))

t.test('an undo lifts no earlier and no later ban', async (t) => {
  await site('a', 7)
  await banOne('a0', 'stolen')
  const ban = await fleet('ban', { group: 'a' }, { reason: 'flood' })
  const { batch } = ban
  t.hasStrict(ban, { matched: 7, changed: 6, changing: ['a1'] })
  t.hasStrict(await banOf('a0'), { by: 'root', reason: 'stolen', batch: null })
  t.hasStrict(await banOf('a1'), { by: 'root', reason: 'flood', batch })

  await banOne('a1', 'sold')
  await patch('a2', { active: false })
  t.hasStrict(await fleet('ban', { prefix: 'a3' }, { reason: 'other' }), { changed: 0 })
  await fleet('ban', { users: ['a4'] }, { reason: 'lost' })
  const reasons = await times(5, async (index) => (await banOf(`a${index}`)).reason)
  t.strictSame(reasons, ['stolen', 'sold', 'flood', 'flood', 'lost'])
  t.strictSame(await actions(api, 'a2'), ['user.create', 'user.ban', 'user.ban'])

  t.strictSame(await undo(batch), ['a5', 'a6'])
  t.equal(await banOf('a5'), null)
  t.strictSame(await undo(batch), [])
})

t.test("a batch of the caller's own goes on through parts and repeats", async (t) => {
  await site('b', 3)
  const ban = (...users) => fleet('ban', { users }, { batch: 'mine', reason: 'r' })
  t.equal((await ban('b0', 'b1')).batch, 'mine')
  t.notOk('batch' in (await ban('b0', 'b1')), 'a repeat changes nothing')
  await ban('b1', 'b2')
  t.strictSame(await names(api, { banned_in: 'mine' }), ['b0', 'b1', 'b2'])
  t.equal((await rows('batch=mine')).length, 3)
  t.equal((await fleet('ban', { all: true }, { batch: 'not so' })).error, 'invalid_field')
})

t.test('the details last through every change to a banned user', async (t) => {
  await site('c', 1)
  await fleet('ban', { group: 'c' }, { reason: 'r' })
  const before = await banOf('c0')
  await patch('c0', { group: 'elsewhere' })
  await api.auth.setPassword('c0', { grace: 5 })
  await api.auth.endTokens('c0')
  t.strictSame(await banOf('c0'), before)

  // As an older replica would, in lifting the ban and making another.
  await sql(api.database, "update fleet_auth_users set generation = 'new' where name = 'c0'")
  await api.auth.endTokens('c0')
  t.equal(await banOf('c0'), null)
  t.strictSame(await undo(before.batch), [])
})

t.test('no reason holds up a ban', async (t) => {
  const { key, id } = await api.joinKey()
  for (const [given, kept] of [
    [`${'😀'.repeat(200)}!`, '😀'.repeat(200)],
    [' <b>"x"</b>\n', '<b>"x"</b>'],
    [`leaked ${key}`, `leaked fajk_${id}_[secret]`],
    ...[7, {}, ['a'], null, '', 'a\0b', '\ud800'].map((unusable) => [unusable, null])
  ]) {
    const [one, many] = [await api.create(), await api.create()]
    await Promise.all([
      banOne(one.user, given),
      fleet('ban', { users: [many.user] }, { reason: given })
    ])
    t.strictSame([(await banOf(one.user)).reason, (await banOf(many.user)).reason], [kept, kept])
  }
})

t.test('a ban of a group tells of the keys that still lead into it', async (t) => {
  const [spent, revoked, live] = await times(3, (uses) =>
    api.joinKey({ group: 'd', uses: uses + 1 })
  )
  await api.joinKey({ group: 'another' })
  await revoke(api, revoked)
  await api.join(spent.key)
  const { user } = (await api.join(live.key)).body
  t.equal((await fleet('ban', { group: 'd' }, { dry_run: true })).live_keys, 1)
  t.notOk('live_keys' in (await fleet('ban', { prefix: 'nobody' })))

  const { batch } = (await revoke(api, live, { ban: true, reason: 'leaked' })).body
  t.hasStrict(await banOf(user), { reason: 'leaked', batch })
  t.equal((await api.auth.banUsers({ where: { group: 'd' } })).liveKeys, 0)
})

t.test("the undo of a key's ban lifts no later ban of that key", async (t) => {
  const made = await api.joinKey()
  const { user } = (await api.join(made.key)).body
  const { batch } = (await revoke(api, made, { ban: true })).body
  t.strictSame(await undo(batch), [user])
  await revoke(api, made, { ban: true })
  t.strictSame(await undo(batch), [])
})

t.test('tokens are kept only where nothing is taken away', async (t) => {
  const users = await site('e', 2, { scopes: ['x'] })
  await patch('e1', { scopes: ['x', 'y'] })
  const tokens = await Promise.all(users.map((user) => other.token(user)))
  const keep = { keep_tokens: true }

  t.equal((await patch('e0', { group: 'f', active: true, ...keep })).status, 204)
  t.strictSame(outcome(await patch('e1', { scopes: ['x'], ...keep })), INVALID)
  t.strictSame(outcome(await patch('e1', { group: 'f', keep_tokens: 'yes' })), INVALID)
  t.equal((await other.auth.verify(tokens[0])).group, 'e')
  t.equal((await other.auth.verify(await other.token(users[0]))).group, 'f')

  await fleet('update', { users: ['e0', 'e1'] }, { set: { scopes: ['x', 'z'] }, ...keep })
  t.strictSame(await other.statuses(...tokens), [200, 401])
  t.equal((await patch('e0', { active: false, scopes: [], keep_tokens: 'yes' })).status, 204)
  await patch('e0', { active: true, ...keep })
  t.strictSame(await other.statuses(tokens[0]), [401])
})

t.test("export and import keep a ban's details", async (t) => {
  const source = await startHost(t)
  await times(2, (index) => source.auth.createUser({ user: `u${index}` }))
  await source.auth.banUser('u0', { reason: 'für "x", 1', actor: 'ann' })
  await source.auth.banUsers({ where: { all: true } })
  const exported = await runCommand(['export'], { env: { DATABASE_URL: source.database } })
  const target = await startHost(t, { database: await freshDatabase() })
  const env = { DATABASE_URL: target.database }
  await runCommand(['import', '-'], { env, input: exported.stdout })
  const bans = async ({ auth }) => (await auth.listUsers()).items.map(({ ban }) => ban)
  t.hasStrict(await bans(source), [{ by: 'ann', reason: 'für "x", 1' }, { reason: null }])
  t.strictSame(await bans(target), await bans(source))
})

t.test('a ban in several parts treats each user by its own row', async (t) => {
  const host = await startHost(t)
  // Every hundredth is banned already, and every 150th has an old password in its grace.
  await sql(
    host.database,
    `with recursive n(i) as (select 1 union all select i + 1 from n where i < 4500)
    insert into fleet_auth_users
      (name, password_hash, generation, active, created_at, previous_generation)
    select 'u' || i, 'hash ' || i, 'old', i % 100 <> 0, '2026-01-01T00:00:00.000000',
      case when i % 150 = 0 then 'older' end from n`
  )
  const reason = 'a "quote", a \\ and 😀'
  const { changed, batch } = await host.auth.banUsers({ where: { all: true }, reason })
  t.equal(changed, 4455)

  const users = await sql(host.database, 'select * from fleet_auth_users')
  const wrong = users.filter((row) => {
    const number = Number(row.name.slice(1))
    const isNew = number % 100 !== 0
    const previous = number % 150 === 0 ? (isNew ? 'new' : 'older') : null
    const { previous_generation: found } = row
    return (
      row.active ||
      row.password_hash !== `hash ${number}` ||
      (row.generation !== 'old') !== isNew ||
      row.ban_reason !== (isNew ? reason : null) ||
      (found === null || found === 'older' ? found : 'new') !== previous
    )
  })
  t.strictSame([users.length, wrong], [4500, []])
  t.hasStrict(await rows(`batch=${batch}&fold=true`, host), [{ count: 4455, reason }])
  t.equal((await host.auth.unbanUsers({ where: { bannedIn: batch } })).changed, 4455)
})
