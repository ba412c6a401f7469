import { setTimeout as sleep } from 'node:timers/promises'
import argon2 from '@node-rs/argon2'
import t from '../support/tap.js'
import { Throttle } from '../../dist/core/passwords/throttle.js'
import { ADMIN, basic, outcome, tally } from '../support/client.js'
import { SECOND, stopTimers } from '../support/clock.js'
import { countLogged, eventually, startHost, times } from '../support/host.js'
import { generatedAdmin } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'

const CHOSEN = 'a chosen password'
const wrong = (user, index = 0) => ({ ...user, password: `wrong password ${index}` })

/** A replica that has never seen the user's password, so that each check is a slow hash. */
async function coldReplica(t, options) {
  const first = await startHost(t)
  const user = await first.create({ password: CHOSEN })
  return { user, api: await startHost(t, { ...options, database: first.database }) }
}

t.test(
  'after ten wrong passwords a name and address get 429, for the right one too, and it is logged',
  async (t) => {
    const { api, user } = await coldReplica(t)
    t.strictSame(tally(await times(9, (index) => api.login(wrong(user, index)))), { 401: 9 })
    t.equal(
      (await api.login(user)).status,
      200,
      'nine are allowed, and a success does not clear them'
    )
    t.equal((await api.login(wrong(user))).status, 401)
    const refused = await api.login(user)
    t.strictSame(outcome(refused), [429, 'too_many_attempts'])
    t.ok(refused.headers['retry-after'] >= 1 && refused.headers['retry-after'] <= 60)
    t.strictSame(
      api.logs
        .filter(({ msg }) => msg === 'too many wrong passwords')
        .map(({ user, address }) => [user, address]),
      [[user.user, '127.0.0.1']]
    )
    t.equal(
      (await api.login(user, { from: '10.0.0.2' })).status,
      200,
      'another address is unaffected'
    )
    t.equal(
      (await api.login(await api.create({ password: CHOSEN }))).status,
      200,
      'and so is another name'
    )
  }
)

t.test('parallel guesses count, for real and made-up names alike', async (t) => {
  const { api, user } = await coldReplica(t)
  for (const who of [user, { user: 'nobody' }]) {
    t.strictSame(tally(await times(60, (index) => api.login(wrong(who, index)))), {
      401: 10,
      429: 50
    })
  }
})

t.test('right passwords never count, however many arrive at once', async (t) => {
  const { api, user } = await coldReplica(t, { hashQueueSize: 4 })
  t.strictSame(tally(await times(300, () => api.login(user))), { 200: 300 })
})

t.test('the limits can be set, and the block ends with its window', async (t) => {
  const api = await startHost(t, { guessLimit: 2, guessWindow: 600 })
  const user = await api.create({ password: CHOSEN })
  const replies = await times(4, () => api.login(wrong(user)))
  t.strictSame(tally(replies), { 401: 2, 429: 2 })
  const { headers } = replies.find(({ status }) => status === 429)
  t.ok(headers['retry-after'] > 60 && headers['retry-after'] <= 600)
  stopTimers(t).tick(headers['retry-after'] * SECOND)
  t.equal((await api.login(user)).status, 200)
})

t.test(
  'one count covers every route that takes a password, and every way to spell the name',
  async (t) => {
    const api = await startHost(
      t,
      { guessLimit: 5 },
      {
        after(app) {
          app.get('/guarded', { onRequest: app.fleetAuth.requireAdmin }, async () => ({}))
        }
      }
    )
    const user = await api.create({ 'user-name': 'né', password: CHOSEN })
    const form = { grant_type: 'client_credentials', token: 'x' }
    const tries = (who) =>
      Promise.all([
        api.login(who),
        api.login({ ...who, user: 'ne\u0301' }),
        api.call('POST', '/oauth/token', {
          form: { ...form, client_id: who.user, client_secret: who.password }
        }),
        api.call('POST', '/oauth/introspect', { auth: basic({ ...who, user: 'n%C3%A9' }), form }),
        api.call('POST', '/oauth/revoke', { auth: basic({ ...who, user: '%6e%c3%a9' }), form })
      ])
    t.strictSame(
      [tally(await tries(wrong(user))), tally(await tries(user))],
      [{ 401: 5 }, { 429: 5 }]
    )

    await times(5, () => api.call('GET', '/user', { auth: basic(wrong(ADMIN)) }))
    t.strictSame(
      [(await api.admin('GET', '/audit')).status, (await api.admin('GET', '/guarded')).status],
      [429, 429]
    )
    t.equal((await api.admin('GET', '/guarded', undefined, { from: '10.0.0.2' })).status, 200)
  }
)

t.test('an IPv6 /64 is one address, and so is an IPv4 address in any spelling', async (t) => {
  const api = await startHost(t, { guessLimit: 3 })
  const user = await api.create({ password: CHOSEN })
  const statusFrom = async (from) => (await api.login(user, { from })).status
  await Promise.all(
    [
      '2001:db8:0:1::1',
      '2001:DB8:0:1:ffff::2',
      '[2001:db8:0:1::3]:443',
      '10.0.0.1',
      '::ffff:10.0.0.1',
      '10.0.0.1:5000'
    ].map((from) => api.login(wrong(user), { from }))
  )
  t.strictSame(
    await Promise.all(
      ['2001:db8:0:1::99', '2001:db8:0:2::1', '10.0.0.1', '::ffff:10.0.0.2', 'not an address'].map(
        statusFrom
      )
    ),
    [429, 200, 429, 200, 200]
  )
})

t.test("a right generated password always gets in, an admin's too", async (t) => {
  const api = await startServerHere(t, {}, { bare: true })
  const admin = generatedAdmin(api.cwd)
  const user = (await api.call('POST', '/user', { auth: basic(admin) })).body
  t.strictSame(tally(await times(15, () => api.login(wrong(user)))), { 401: 10, 429: 5 })
  t.strictSame(
    tally(await times(15, () => api.call('GET', '/user', { auth: basic(wrong(admin)) }))),
    { 401: 10, 429: 5 }
  )
  t.strictSame(
    [
      (await api.login(user)).status,
      (await api.call('GET', '/user', { auth: basic(admin) })).status
    ],
    [200, 200]
  )
})

t.test(
  'banned agents that keep retrying do not hurt their neighbours, or themselves',
  async (t) => {
    const { api, user: neighbour } = await coldReplica(t, { hashQueueSize: 4 })
    const banned = await times(5, () => api.create()).then(async (users) => [
      ...users,
      await api.create({ password: CHOSEN })
    ])
    await Promise.all(banned.map(({ user }) => api.auth.banUser(user)))
    const retries = times(180, (index) => api.login(banned[index % 6]))
    t.equal((await api.login(neighbour)).status, 200)
    t.strictSame(tally(await retries), { 401: 180 })
    await api.auth.updateUser(banned[5].user, { active: true })
    t.equal((await api.login(banned[5])).status, 200)
  }
)

t.test('X-Forwarded-For counts only from TRUST_PROXY', async (t) => {
  for (const [TRUST_PROXY, expected] of [
    [undefined, { 401: 10, 429: 2 }],
    ['10.0.0.0/8', { 401: 10, 429: 2 }],
    ['127.0.0.1,::1', { 401: 12 }]
  ]) {
    const api = await startServerHere(t, { TRUST_PROXY })
    t.strictSame(
      tally(
        await times(12, (index) =>
          api.login(wrong({ user: 'x' }), { from: `192.0.2.1, 198.51.100.${index}` })
        )
      ),
      expected,
      `TRUST_PROXY=${TRUST_PROXY}`
    )
  }
})

t.test("the counters' memory is bounded", async (t) => {
  const throttle = new Throttle(1, 60)
  for (let index = 0; index <= 50_000; index++) throttle.count(`key ${index}`)
  t.strictSame([throttle.blockedFor('key 0'), throttle.blockedFor('key 1') > 0], [0, true])
})

t.test('refusals take the same time, whether or not the name exists', async (t) => {
  const [REFUSAL_MS, HASH_MS] = [300, 120]
  const { api, user } = await coldReplica(t)
  const kinds = {
    'a slow hash': user,
    'a fast hash': await api.create(),
    'no such name': { user: 'nobody' }
  }
  const clock = stopTimers(t)
  const { verify } = argon2
  const hashes = t.capture(argon2, 'verify', (...args) => {
    clock.tick(HASH_MS)
    return verify(...args)
  })

  for (const [index, [kind, who]] of Object.entries(kinds).entries()) {
    const due = clock.now + REFUSAL_MS
    const reply = api.login(wrong(who))
    await eventually(() => countLogged(api, 'login refused') > index)
    clock.tick(due - 1 - clock.now)
    t.equal(await Promise.race([reply, sleep(50, 'waits')]), 'waits', `${kind}: not sooner`)
    clock.tick(1)
    t.equal((await reply).status, 401, `${kind}: and not later`)
  }
  t.equal(hashes().length, 1)
})
