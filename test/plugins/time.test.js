import t from '../support/tap.js'
import { basic, claimsOf, outcome, userPath } from '../support/client.js'
import { controlClock, DAY, HOUR, MINUTE, SECOND } from '../support/clock.js'
import { sql } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'

const count = async (database, table) =>
  Number((await sql(database, `select count(*) as n from fleet_auth_${table}`))[0].n)

t.test('exp has no leeway, also for a remembered token, and nbf has a minute', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const issued = clock.now
  const token = await api.token(await api.create())
  const at = async (offset) => {
    clock.setSystemTime(issued + offset)
    return outcome(await api.check(token))
  }
  t.strictSame(await at(HOUR - 1), [200, undefined])
  t.strictSame(await at(HOUR), [401, 'token_expired'])
  t.equal((await api.admin('POST', '/blacklist/token', { token })).status, 404)
  t.strictSame(await at(-61 * SECOND), [200, undefined])
  t.strictSame(await at(-61 * SECOND - 1), [401, 'token_invalid'])
  t.equal(
    (await api.admin('POST', '/blacklist/token', { token })).status,
    200,
    'a token that is not valid yet can be banned'
  )
})

t.test(
  'a login that holds its body back gets a token from the time of its password check',
  async (t) => {
    const clock = controlClock(t)
    const api = await startHost(
      t,
      {},
      {
        before(app) {
          app.addHook('preValidation', async () => {
            clock.tick(HOUR)
          })
        }
      }
    )
    const user = await api.create()
    const checked = clock.now
    t.equal(claimsOf(await api.token(user)).iat * 1000, checked)
  }
)

t.test('a lifetime is seconds, or has a unit', async (t) => {
  for (const [tokenTtl, seconds] of [
    [90, 90],
    ['3600', 3600],
    ['15m', 900],
    ['1.5h', 5400],
    ['2d', 172_800],
    ['1w', 604_800]
  ]) {
    const api = await startHost(t, { tokenTtl, database: ':memory:' })
    const { iat, exp } = claimsOf(await api.token(await api.create()))
    t.equal(exp - iat, seconds)
  }
})

t.test('a blacklist entry is purged 30 hours past expiry, on schedule and at start', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const user = await api.create()
  const banOne = async () => api.auth.banToken(await api.token(user))
  await banOne()
  clock.tick(17 * HOUR + SECOND)
  await banOne()
  t.equal(await count(api.database, 'blacklist'), 2)
  t.equal(
    (await api.admin('GET', '/blacklist/token')).body.length,
    1,
    'an expired entry is not listed'
  )

  clock.tick(31 * HOUR - SECOND)
  await eventually(() => api.logs.some(({ msg }) => msg === 'purged'))
  t.equal(
    await count(api.database, 'blacklist'),
    1,
    'the entry that is a second short of that time stays'
  )

  await api.app.close()
  clock.tick(SECOND)
  const again = await startHost(t, { database: api.database })
  await eventually(() => again.logs.some(({ msg }) => msg === 'purged'))
  t.equal(await count(api.database, 'blacklist'), 0)
})

t.test('a purge goes through many batches, and logs its count for each table', async (t) => {
  const { app, database } = await startHost(t)
  await app.close()
  await sql(
    database,
    `with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 2500)
    insert into fleet_auth_blacklist (jti, user_name, expires_at)
    select 'id-' || n, 'gone', case when n % 2 = 0 then '2001' else '2999' end from numbers`
  )
  const { logs } = await startHost(t, { database })
  await eventually(() => logs.some(({ msg }) => msg === 'purged'))
  const counts = { bannedTokens: 1250, auditRows: 0, joinKeys: 0, sightings: 0, sessions: 0 }
  t.hasStrict(
    logs.find(({ msg }) => msg === 'purged'),
    counts
  )
  t.equal(await count(database, "blacklist where expires_at = '2999'"), 1250)
})

t.test('a start with the clock a time zone ahead purges no ban and no audit row', async (t) => {
  const clock = controlClock(t)
  const first = await startHost(t, { tokenTtl: 60 })
  const token = await first.token(await first.create())
  await first.auth.banToken(token)
  await first.app.close()

  const { database } = first
  const rightTime = clock.now
  clock.setSystemTime(rightTime + 26 * HOUR)
  const ahead = await startHost(t, { database, auditRetention: '1h' })
  await ahead.app.close()
  clock.setSystemTime(rightTime)
  const again = await startHost(t, { database })
  t.strictSame(outcome(await again.check(token)), [401, 'token_revoked'])
  t.equal(await count(database, 'blacklist'), 1)
  t.equal((await again.auth.listChanges()).items.length, 2)
})

t.test(
  'audit rows are kept for a year, and a replica that slept through their purge forgets all',
  async (t) => {
    const clock = controlClock(t)
    const sleeper = await startHost(t, { tokenTtl: '1000d', auditRetention: '1000d' })
    const user = await sleeper.create()
    const token = await sleeper.token(user)
    t.strictSame(await sleeper.statuses(token), [200])

    const { database } = sleeper
    const other = await startHost(t, { database })
    await other.auth.banUser(user.user)
    await other.app.close()
    clock.setSystemTime(clock.now + 364 * DAY)
    const later = await startHost(t, { database })
    await later.create({ 'user-name': 'recent' })
    t.equal((await later.auth.listChanges()).items.length, 3)

    clock.tick(3 * DAY)
    await eventually(() => later.logs.some(({ msg }) => msg === 'purged'))
    t.strictSame(
      (await later.auth.listChanges()).items.map((change) => change.user),
      ['recent']
    )
    t.strictSame(await sleeper.statuses(token), [401])
  }
)

t.test('the old password and its tokens work until the grace runs out', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const old = await api.create({ password: 'the old password' })
  const before = await api.token(old)
  const fresh = (await api.admin('POST', userPath(old.user, '/password'), { grace: 600 })).body
  t.strictSame(Object.keys(fresh), ['user-name', 'user', 'password'])

  clock.tick(10 * MINUTE - 1)
  const tokens = [before, await api.token(old), await api.token(fresh)]
  t.strictSame(await api.statuses(...tokens), [200, 200, 200])
  clock.tick(1)
  t.strictSame(await api.statuses(...tokens), [401, 401, 200])
  t.strictSame([(await api.login(old)).status, (await api.login(fresh)).status], [401, 200])
})

t.test('a token got with an old password claims no more life than its grace has', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const old = await api.create()
  clock.tick(500)
  const fresh = await api.auth.setPassword(old.user, { grace: 7200 })
  async function lifetimes(credentials) {
    const request = { auth: basic(credentials), form: { grant_type: 'client_credentials' } }
    const { body } = await api.call('POST', '/oauth/token', request)
    const claims = [body.access_token, await api.token(credentials)].map((token) => claimsOf(token))
    return [body.expires_in, ...claims.map(({ iat, exp }) => exp - iat)]
  }
  t.strictSame(await lifetimes(old), [3600, 3600, 3600], 'a long grace adds nothing')
  clock.tick(2 * HOUR - 5 * SECOND)
  t.strictSame(await lifetimes(old), [5, 5, 5])
  t.strictSame(await lifetimes(fresh), [3600, 3600, 3600])
  clock.tick(5 * SECOND - 1)
  t.strictSame(await lifetimes(old), [1, 1, 1], 'never 0, which would mean for ever')
})
