import t from '../support/tap.js'
import {
  announceBodyReads,
  apiKeys,
  askForSession,
  callerWith,
  CONSOLE,
  FORBIDDEN,
  holdBodyBack,
  holderOf,
  makeApiKey,
  reloadAdmins,
  revokeApiKey,
  secretOf,
  signIn,
  VIEWER,
  withWrongSecret
} from '../support/api-keys.js'
import { ADMIN, basic, bearer, outcome, tally } from '../support/client.js'
import { controlClock, DAY, HOUR } from '../support/clock.js'
import { sql } from '../support/database.js'
import { audit, names, OK } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

const SECOND_ADMIN = { user: 'second', password: 'the second password' }
const options = {
  admins: { [ADMIN.user]: ADMIN.password, [SECOND_ADMIN.user]: SECOND_ADMIN.password },
  viewers: { [VIEWER.user]: VIEWER.password },
  guessLimit: 1000
}

const clock = controlClock(t)
const api = await startHost(t, options)
const other = await startHost(
  t,
  { ...options, database: api.database },
  { before: announceBodyReads }
)
const status = async (caller, replica = other) => (await caller.on(replica)('GET', '/fleet')).status
const signOut = (session) => session.on(api)('POST', '/console/session/end', { path: '/' })
const skipAhead = (ms) => clock.setSystemTime(Date.now() + ms)

t.test('a password or a key gives a cookie that every replica takes', async (t) => {
  const expiry = new Date(Date.now() + 12 * HOUR).toISOString()
  for (const [who, name, role] of [
    [ADMIN, 'root', 'admin'],
    [VIEWER, 'auditor', 'viewer'],
    [await makeApiKey(api, 'admin', { name: 'laptop' }), 'laptop', 'admin'],
    [await makeApiKey(api, 'viewer', { name: 'wall' }), 'wall', 'viewer']
  ]) {
    const session = await signIn(api, who)
    const { body } = session.reply
    t.match(body, { name, role, by_key: 'key' in who, expires_at: expiry })
    t.strictSame((await session.on(other)('GET', '/console/session')).body, body)
    t.equal((await session.on(other)('GET', '/fleet')).body.role, role)
  }
})

t.test('nobody else gets one', async (t) => {
  const agent = await api.create()
  const session = await signIn(api)
  for (const [reply, expected] of [
    [await askForSession(api, undefined), 401],
    [await askForSession(api, basic({ ...ADMIN, password: 'wrong horse' })), 401],
    [await askForSession(api, basic(agent)), 401],
    [await askForSession(api, bearer(await api.token(agent))), 401],
    [await askForSession(api, bearer((await makeApiKey(api, 'provisioner')).key)), 403],
    [await askForSession(api, bearer((await makeApiKey(api, 'checker')).key)), 403],
    [await askForSession(api, undefined, { headers: session.headers }), 403],
    [await askForSession(api, bearer(session.secret)), 401]
  ]) {
    t.strictSame([reply.status, reply.headers['set-cookie']], [expected, undefined])
    t.notMatch(reply.headers['www-authenticate'] ?? '', /basic/i, 'and no password box')
  }
})

t.test('the cookie is for no script, other site or other path', async (t) => {
  const { headers } = await askForSession(api, basic(ADMIN), { path: '/auth/' })
  const [pair, ...attributes] = headers['set-cookie'][0].split('; ')
  t.match(pair, /^fleet_auth_8443=/)
  for (const one of ['HttpOnly', 'SameSite=Strict', 'Path=/auth/']) {
    t.ok(attributes.includes(one), one)
  }
  t.equal(headers['cache-control'], 'no-store')

  const overTls = { ...CONSOLE, 'x-forwarded-proto': 'https' }
  const secure = await askForSession(api, basic(ADMIN), { headers: overTls })
  t.match(secure.headers['set-cookie'][0], /; Secure/)
})

t.test("no path or label writes the cookie's attributes", async (t) => {
  const paths = ['/; Domain=example.com', '/\r\nX: y', 'auth', '', '/é😀', 7]
  const labels = ['a; Domain=example.com', 'a=b', 'x'.repeat(41), '', undefined]
  for (const request of [
    ...paths.map((path) => ({ path })),
    ...labels.map((label) => ({ headers: { 'x-fleet-auth-console': label } }))
  ]) {
    const { status, headers } = await askForSession(api, basic(ADMIN), request)
    t.ok(status >= 400 && status < 500 && !headers['set-cookie'], JSON.stringify(request))
  }
})

t.test("it counts only beside the console's header, from its own origin", async (t) => {
  const { cookie, secret, headers } = await signIn(api)
  const key = await makeApiKey(api, 'admin')
  for (const [sent, expected] of [
    [{ ...headers, 'sec-fetch-site': 'same-origin' }, 200],
    [{ ...CONSOLE, cookie: `proxy=a=b; x${cookie}0; ${cookie}; fleet_auth_1=%` }, 200],
    [{ cookie }, 401],
    [{ cookie, 'x-fleet-auth-console': '9443' }, 401],
    [{ ...headers, 'sec-fetch-site': 'same-site' }, 401],
    [{ ...headers, 'sec-fetch-site': 'cross-site' }, 401],
    [{ ...CONSOLE, cookie: `${cookie.slice(0, -1)}${cookie.endsWith('0') ? 1 : 0}` }, 401],
    [{ ...CONSOLE, cookie: `fleet_auth_8443=${key.key}` }, 401],
    [holderOf(secret).headers, 401]
  ]) {
    t.equal(await status(callerWith(sent)), expected, JSON.stringify(sent))
  }
  const asked = { origin: 'https://example.com', 'access-control-request-method': 'POST' }
  const preflight = await api.call('OPTIONS', '/user', { headers: asked })
  t.notOk(preflight.headers['access-control-allow-origin'])
})

t.test("a sibling host's cookies of the same name do not hide it", async (t) => {
  const older = await signIn(api, VIEWER)
  skipAhead(1)
  const own = await signIn(api)
  skipAhead(1)
  const key = await makeApiKey(api, 'viewer')
  const revoked = await signIn(api, key)
  await revokeApiKey(api, key)
  const sending = (...values) => {
    const cookie = values.map((value) => `fleet_auth_8443=${value}`).join('; ')
    return callerWith({ ...CONSOLE, cookie })
  }
  const ask = (...values) => sending(...values).on(other)('GET', '/console/session')

  const wrong = withWrongSecret(own.secret)
  for (const [kind, foreign] of Object.entries({
    empty: [''],
    junk: ['junk'],
    'the same id': [wrong],
    revoked: [revoked.secret],
    "another's session": [older.secret],
    many: Array(100).fill(wrong)
  })) {
    t.equal((await ask(...foreign, own.secret)).body.name, 'root', `${kind}, before it`)
    t.equal((await ask(own.secret, ...foreign)).body.name, 'root', `${kind}, after it`)
  }
  t.strictSame(outcome(await ask('junk', wrong)), [401, 'api_key_invalid'])
  t.strictSame(outcome(await ask('junk', revoked.secret)), [401, 'api_key_revoked'])

  await signOut(sending('junk', older.secret, own.secret))
  t.strictSame([await status(own), await status(older)], [401, 200])
})

t.test('it lasts 12 hours, however busy, and no longer than its key', async (t) => {
  const session = await signIn(api)
  const key = await makeApiKey(api, 'admin', { ttl: '1h' })
  const byKey = await signIn(api, key)
  t.equal(byKey.reply.body.expires_at, key.expires_at)
  skipAhead(HOUR)
  t.strictSame([await status(session), await status(byKey)], [200, 401])
  skipAhead(11 * HOUR - 1)
  t.equal(await status(session), 200)
  skipAhead(1)
  const reply = await session.on(other)('GET', '/console/session')
  t.equal(reply.status, 401)
  t.notMatch(reply.headers['www-authenticate'] ?? '', /basic/i)
})

t.test('signing out ends that session alone, on every replica', async (t) => {
  const key = await makeApiKey(api, 'viewer')
  for (const who of [ADMIN, VIEWER, key]) {
    const [session, kept] = [await signIn(api, who), await signIn(api, who)]
    t.equal(await status(session), 200)
    const reply = await signOut(session)
    t.strictSame([reply.status, reply.body], [200, {}])
    t.match(reply.headers['set-cookie'][0], /^fleet_auth_8443=;.*Max-Age=0/)
    t.strictSame([await status(session), await status(kept)], [401, 200])
  }
  t.equal(await status(key), 200)
})

t.test('a body that was held back does nothing after the session has ended', async (t) => {
  const key = await makeApiKey(api, 'admin')
  for (const [who, end] of [
    [ADMIN, signOut],
    [key, () => revokeApiKey(api, key)],
    [SECOND_ADMIN, () => reloadAdmins(other, [ADMIN], [VIEWER])]
  ]) {
    const session = await signIn(api, who)
    const finish = await holdBodyBack(other, session, '/user', { 'user-name': 'late' })
    await end(session)
    t.strictSame([(await finish()).status, await status(session)], [401, 401])
  }
  t.notOk((await names(api)).includes('late'))
})

t.test("nor does a password's, after a reload has taken its rights", async (t) => {
  const caller = callerWith({ authorization: basic(SECOND_ADMIN) })
  for (const [admins, viewers, expected] of [
    [[], [], 401],
    [[{ ...SECOND_ADMIN, password: 'a new password' }], [], 401],
    [[], [SECOND_ADMIN], 403],
    [[SECOND_ADMIN], [], 200]
  ]) {
    reloadAdmins(other, [ADMIN, SECOND_ADMIN])
    const finish = await holdBodyBack(other, caller, '/user', {})
    reloadAdmins(other, [ADMIN, ...admins], viewers)
    t.equal((await finish()).status, expected)
  }
})

t.test('a replica that reloads ends the sessions of those who changed', async (t) => {
  const [session, kept] = [await signIn(api, SECOND_ADMIN), await signIn(api, ADMIN)]
  for (const [change, admins, viewers, expected] of [
    ['nothing', [SECOND_ADMIN], [], 200],
    ['the password', [{ ...SECOND_ADMIN, password: 'a new password' }], [], 401],
    ['the role', [], [SECOND_ADMIN], 401],
    ['the name', [{ ...SECOND_ADMIN, user: 'third' }], [], 401]
  ]) {
    reloadAdmins(other, [ADMIN, ...admins], [VIEWER, ...viewers])
    t.strictSame([await status(session), await status(kept)], [expected, 200], change)
  }
  const watching = await signIn(api, VIEWER)
  reloadAdmins(other, [ADMIN, VIEWER])
  t.equal(await status(watching), 401, 'a promotion too')
})

t.test('it acts as its maker, and only a password makes API keys', async (t) => {
  const key = await makeApiKey(api, 'admin', { name: 'laptop' })
  for (const [who, actor, making] of [
    [ADMIN, 'root', OK],
    [key, 'api-key:laptop', FORBIDDEN]
  ]) {
    const call = (await signIn(api, who)).on(other)
    await call('POST', '/user', {})
    t.match((await audit(api))[0], { action: 'user.create', actor })
    t.strictSame(outcome(await call('POST', '/api-key', { name: 'n', role: 'viewer' })), making)
  }
})

t.test('it is not listed, and nothing holds its secret or the password', async (t) => {
  const ids = async () => (await apiKeys(api)).map(({ id }) => id)
  const before = await ids()
  const session = await signIn(api)
  await status(session, api)
  t.strictSame(await ids(), before)
  const rows = await sql(api.database, 'select * from fleet_auth_api_keys')
  const kept = JSON.stringify([rows, api.logs, other.logs, await audit(api), session.reply.body])
  t.notOk(kept.includes(secretOf(session.secret)))
  t.notOk(kept.includes(ADMIN.password))
})

t.test('a viewer cannot fill the database with sessions', async (t) => {
  const host = await startHost(t, { ...options, purgeInterval: '1h' })
  const sessions = async () =>
    (await sql(host.database, 'select id from fleet_auth_api_keys')).length
  const replies = await times(70, () => askForSession(host, basic(VIEWER)))
  t.strictSame(tally(replies), { 200: 60, 429: 10 })

  skipAhead(2 * DAY)
  const fresh = await signIn(host)
  clock.tick(HOUR)
  await eventually(async () => (await sessions()) === 1)
  t.equal(await status(fresh, host), 200, 'the purge takes only those that are over')
})
