import { setTimeout as sleep } from 'node:timers/promises'
import t from '../support/tap.js'
import { basic, tally } from '../support/client.js'
import { lockWrites, sql } from '../support/database.js'
import { actions, names, show, startReplicas, summary } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

const [api, other] = await startReplicas(t)
const wrong = ({ user }) => ({ user, password: 'wrong horse' })
const FLUSH_MS = 3000

/** Resolves to the user's details once they pass the test. */
function shownWhen(host, { user }, test) {
  return eventually(async () => {
    await sleep(100)
    const shown = await show(host, user)
    return test(shown) && shown
  })
}
const seen = (shown) => shown.last_seen_at !== null
const refused = (shown) => shown.last_refusal !== null

// Each test mostly waits for a flush.
t.jobs = 12

t.test('a login shows on another replica, and is no change', async (t) => {
  const user = await api.create()
  const began = Date.now()
  await api.login(user, { from: '10.0.0.1' })
  const ended = Date.now()
  const shown = await shownWhen(other, user, seen)
  t.match(shown.last_seen_at, /Z$/)
  const at = Date.parse(shown.last_seen_at)
  t.ok(began - 1000 <= at && at <= ended, 'the time is that of the login')
  t.strictSame([shown.last_address, shown.last_refusal], ['10.0.0.1', null])
  t.strictSame(await actions(api, user.user), ['user.create'])
})

t.test('so does an OAuth login', async (t) => {
  const user = await api.create()
  const form = { grant_type: 'client_credentials' }
  await api.call('POST', '/oauth/token', { auth: basic(user), form, from: '10.0.0.2' })
  t.equal((await shownWhen(other, user, seen)).last_address, '10.0.0.2')
})

t.test('a refusal shows until the next good login, on whichever replica', async (t) => {
  const user = await api.create({ 'user-name': 'flapping' })
  await api.login(user, { from: '10.0.0.1' })
  await sleep(5)
  await other.login(wrong(user), { from: '10.0.0.9' })
  const shown = await shownWhen(api, user, (shown) => seen(shown) && refused(shown))
  const { at, ...refusal } = shown.last_refusal
  t.match(at, /Z$/)
  t.strictSame(refusal, { reason: 'wrong_password', address: '10.0.0.9' })
  t.equal(shown.last_address, '10.0.0.1')
  const picked = (refused) => names(api, { prefix: 'flapping', refused })
  t.strictSame([await picked(true), await picked(false)], [['flapping'], []])

  await api.login(user)
  await shownWhen(api, user, (shown) => !refused(shown))
  t.strictSame([await picked(true), await picked(false)], [[], ['flapping']])
})

t.test('a refusal shows again after a good login on another replica', async (t) => {
  const user = await api.create()
  await other.login(wrong(user))
  await api.login(user)
  await shownWhen(api, user, (shown) => seen(shown) && !refused(shown))
  await other.login(wrong(user))
  t.ok(await shownWhen(api, user, refused))
})

t.test('a banned user that keeps trying is refused, and not seen', async (t) => {
  const user = await api.create({ active: false })
  await api.login(user)
  const shown = await shownWhen(other, user, refused)
  t.strictSame(
    [shown.last_refusal.reason, shown.last_seen_at, shown.last_address],
    ['banned', null, null]
  )
})

t.test('an old password is in use until the new one is', async (t) => {
  const old = await api.create({ 'user-name': 'rotated' })
  await api.login(old)
  const fresh = await api.auth.setPassword('rotated', { grace: 600 })
  await api.login(old)
  await shownWhen(other, old, (shown) => shown.old_password_in_use)
  const picked = () => names(api, { prefix: 'rotated', old_password_in_use: true })
  t.strictSame(await picked(), ['rotated'])
  await api.login(fresh)
  await shownWhen(other, old, (shown) => !shown.old_password_in_use)
  t.strictSame(await picked(), [])
})

t.test('a name that is created again inherits nothing', async (t) => {
  const [first, second] = await startReplicas(t)
  const { key } = await first.joinKey({ group: 'g', scopes: ['s'] })
  const stored = (await first.join(key, { 'user-name': 'stored' })).body
  await first.login(stored)
  await first.login(wrong(stored))
  await shownWhen(second, stored, refused)
  await first.login(await first.create({ 'user-name': 'pending' }))
  for (const user of ['stored', 'pending']) {
    await second.auth.deleteUser(user)
    await second.auth.createUser({ user })
  }
  await first.login(wrong({ user: 'guessed' }))
  await second.auth.createUser({ user: 'guessed' })
  await first.app.close()

  const { created_at: _, user: __, ...blank } = await show(api, (await api.create()).user)
  for (const user of ['stored', 'pending', 'guessed']) {
    const shown = await show(second, user)
    t.strictSame(shown, { ...blank, user, created_at: shown.created_at })
  }
  t.match(await summary(second), { refused: 0, seen: { hour: 0, never: 3 } })
})

t.test('the first login of a name that is created again shows at once', async (t) => {
  const user = await api.create()
  await api.login(user)
  await shownWhen(api, user, seen)
  await other.auth.deleteUser(user.user)
  await api.login(await other.create({ 'user-name': user.user }), { from: '10.0.0.3' })
  t.equal((await shownWhen(api, user, seen)).last_address, '10.0.0.3')
})

t.test('guesses do not cause a write each, and an unknown name causes none', async (t) => {
  const host = await startHost(t, { guessLimit: 1000 })
  const target = await host.create()
  const stored = () => sql(host.database, 'select * from fleet_auth_sightings')
  const versions = new Set()
  const began = performance.now()
  for (let guess = 0; guess < 12; guess++) {
    await Promise.all([host.login(wrong(target)), host.login(wrong({ user: 'stranger' }))])
    for (const { refused_at: at } of await stored()) if (at) versions.add(at)
  }
  const flushes = (performance.now() - began) / 2000
  t.ok(versions.size <= flushes, `${versions.size} writes for 12 guesses`)
  await host.app.close()
  t.strictSame(
    (await stored()).map((row) => row.user_name),
    [target.user]
  )
})

t.test('a flush that fails costs no login or check, and is made up for', async (t) => {
  const host = await startHost(t)
  const user = await host.create()
  await sql(host.database, 'alter table fleet_auth_sightings rename to hidden')
  const token = await host.token(user)
  await sleep(FLUSH_MS)
  t.strictSame(tally([await host.login(user), await host.check(token)]), { 200: 2 })
  await sql(host.database, 'alter table hidden rename to fleet_auth_sightings')
  t.ok(await shownWhen(host, user, seen))
})

t.test('a flush that waits for a lock holds up no login or check', async (t) => {
  const host = await startHost(t)
  const users = await times(8, () => host.create())
  const unlock = await lockWrites(host.database)
  const statuses = []
  for (const user of users) {
    statuses.push(...(await host.statuses(await host.token(user))))
    await sleep(500)
  }
  await unlock()
  t.strictSame(statuses, Array(8).fill(200))
  t.ok(await shownWhen(host, users[0], seen))
})
