import t from '../support/tap.js'
import {
  ADMIN,
  basic,
  bearer,
  claimsOf,
  createClient,
  MSGPACK,
  outcome
} from '../support/client.js'
import { lockWrites, sql } from '../support/database.js'
import {
  audit,
  INVALID,
  keys,
  listedKey,
  names,
  OK,
  ownCredentials,
  revoke,
  show,
  UNKNOWN
} from '../support/fleet.js'
import { startHost } from '../support/host.js'

const api = await startHost(t)
const withOtherEnd = (key) => key.slice(0, -1) + (key.endsWith('0') ? '1' : '0')

t.jobs = 4

t.test('a key has one use and a day by default, and is shown once', async (t) => {
  const { key, ...listed } = await api.joinKey()
  const { id, created_at: createdAt, expires_at: expiresAt } = listed
  t.strictSame(listed, {
    ...{ id, group: null, scopes: [], prefix: null, user: null, note: null, uses: 1, used: 0 },
    ...{ revoked: false, created_at: createdAt, created_by: 'root', expires_at: expiresAt },
    delete_after: null
  })
  t.match(createdAt, /^\d{4}-.*Z$/)
  t.equal(Date.parse(expiresAt) - Date.parse(createdAt), 86_400_000)
  t.strictSame(await listedKey(api, listed), listed)
  t.match(key, /^[a-z]\w+$/, 'a shell leaves it alone')
  t.ok(key.includes(id))

  await api.join(key)
  await api.join(key)
  const stored = await sql(api.database, 'select * from fleet_auth_join_keys')
  t.notOk(JSON.stringify([stored, await audit(api), api.logs]).includes(key.slice(-20)))
})

t.test('a key is no token, password or admin, and none of those is a key', async (t) => {
  const made = await api.joinKey({ uses: 2 })
  const user = (await api.join(made.key)).body
  const replies = await Promise.all([
    api.check(made.key),
    api.login({ user: user.user, password: made.key }),
    api.call('GET', '/user', { auth: bearer(made.key) }),
    api.call('GET', '/user', { auth: basic({ user: made.id, password: made.key }) })
  ])
  t.strictSame(
    replies.map(({ status }) => status),
    [401, 401, 401, 401]
  )
  const wrong = [made.id, `${made.key}0`, withOtherEnd(made.key), await api.token(user)]
  for (const auth of [undefined, basic(ADMIN), ...wrong.map(bearer)]) {
    const reply = await api.call('POST', '/join', { auth })
    t.strictSame(outcome(reply), [401, 'join_key_invalid'])
    t.match(reply.headers['www-authenticate'], /^Bearer/)
  }
})

t.test('a bad key is not made', async (t) => {
  await api.create({ 'user-name': 'present' })
  for (const body of [
    ...[0, -1, 1.5, '2', 1e30].map((uses) => ({ uses })),
    ...[0, '', 'soon', '-1h', true, 1e30].map((ttl) => ({ ttl })),
    ...['a:b', 'a\n', ' a', 'p'.repeat(101), 7].map((prefix) => ({ prefix })),
    ...['a\0b', 7].map((note) => ({ note })),
    ...[
      { user: 'present', prefix: 'p' },
      { user: 'present', uses: 2 }
    ]
  ]) {
    t.strictSame(outcome(await api.admin('POST', '/join-key', body)), INVALID, JSON.stringify(body))
  }
  t.strictSame(outcome(await api.admin('POST', '/join-key', { colour: 'red' })), UNKNOWN)
  t.equal((await api.admin('POST', '/join-key', { user: '' })).status, 404)
  const absent = await api.admin('POST', '/join-key', { user: 'absent' })
  t.strictSame(outcome(absent), [404, 'user_not_found'])
})

t.test("a machine gets the key's group and scopes, and a name under its prefix", async (t) => {
  const fields = { group: 'east', scopes: ['a', 'b'], prefix: 'east-', uses: 2, note: 'rack 7' }
  const made = await api.joinKey(fields)
  const packed = createClient(api.url, { type: MSGPACK })
  const named = (await packed.join(made.key, { 'user-name': 'east-1' })).body
  t.strictSame(named, { 'user-name': 'east-1', user: 'east-1', password: named.password })
  t.match(named.password, /^fa[0-9a-f]{40}$/)
  t.match(claimsOf(await api.token(named)), { sub: 'east-1', group: 'east', scope: 'a b' })
  t.equal((await show(api, 'east-1')).joined_with, made.id)
  t.match((await api.join(made.key)).body.user, /^east-.+/)
  t.strictSame(outcome(await api.join(made.key)), [401, 'join_key_used_up'])
  t.hasStrict(await listedKey(api, made), { ...fields, used: 2 })
})

t.test('the longest prefix still gives a name that can log in', async (t) => {
  for (const length of [50, 80, 100]) {
    const made = await api.admin('POST', '/join-key', { prefix: 'p'.repeat(length) })
    const joined = made.status === 200 ? await api.join(made.body.key) : made
    if (joined.status === 200) t.ok(await api.token(joined.body))
    else t.strictSame(outcome(joined), INVALID)
  }
})

t.test('refusals come in order, spend no use and wait for no write lock', async (t) => {
  const api = await startHost(t)
  await api.create({ 'user-name': 'p-taken' })
  await api.create({ 'user-name': 'banned', active: false })
  const [live, spent, revoked] = [
    await api.joinKey({ prefix: 'p-' }),
    await api.joinKey(),
    await api.joinKey()
  ]
  const forBanned = await api.joinKey({ user: 'banned' })
  const own = ownCredentials('own')
  await api.join(spent.key, own)
  await revoke(api, revoked)
  const before = await audit(api)

  const unlock = await lockWrites(api.database)
  const send = (key, more) => api.call('POST', '/join', { auth: bearer(key), ...more })
  const asText = { headers: { 'content-type': 'text/plain' } }
  const named = (name, more) => ({ body: { 'user-name': name, ...more } })
  const cases = [
    ['nonsense', asText, [415, 'unsupported_media_type']],
    ['nonsense', { raw: '{' }, [401, 'join_key_invalid']],
    [withOtherEnd(revoked.key), {}, [401, 'join_key_invalid']],
    [revoked.key, { raw: '{' }, [401, 'join_key_revoked']],
    [spent.key, { raw: '{' }, [401, 'join_key_used_up']],
    [spent.key, named('a:b'), [401, 'join_key_used_up']],
    [spent.key, { body: { colour: 'red' } }, [401, 'join_key_used_up']],
    [spent.key, named('p-taken'), [401, 'join_key_used_up']],
    [spent.key, named('p-free'), [401, 'join_key_used_up']],
    [spent.key, { body: own }, OK],
    [live.key, { raw: '{' }, [400, 'malformed_body']],
    [live.key, named('x'.repeat(20_000)), [413, 'body_too_large']],
    [live.key, named('own'), INVALID],
    [live.key, named('P-1'), INVALID],
    [live.key, named('p-a:b'), INVALID],
    [live.key, named('p-taken', { password: 'my own password' }), INVALID],
    [live.key, named('p-1', { password: own.password.slice(0, -1) }), INVALID],
    [live.key, { body: { password: own.password } }, INVALID],
    [live.key, named('p-1', { group: 'g' }), UNKNOWN],
    [live.key, named('p-1', { scopes: ['s'] }), UNKNOWN],
    [live.key, named('p-1', { 'agent-id': 'a' }), UNKNOWN],
    [live.key, named('p-taken'), [409, 'user_exists']],
    [live.key, { body: ownCredentials('p-taken') }, [409, 'user_exists']]
  ]
  const replies = await Promise.all(cases.map(([key, request]) => send(key, request)))
  const banned = await api.join(forBanned.key, { 'user-name': 'banned' })
  await unlock()

  cases.forEach(([, request, expected], index) => {
    t.strictSame(outcome(replies[index]), expected, JSON.stringify(request).slice(0, 60))
  })
  t.equal(banned.status, 409)
  t.strictSame(await audit(api), before)
  t.strictSame(await names(api), ['banned', 'own', 'p-taken'])
  t.strictSame(outcome(await api.join(live.key)), OK)
})

t.test('keys come in pages, and only their audit rows name a key', async (t) => {
  const api = await startHost(t)
  const made = await api.joinKey()
  await api.join(made.key, { 'user-name': 'n1' })
  await api.create({ 'user-name': 'n2' })
  await revoke(api, made)
  await revoke(api, made)
  const rows = (await audit(api)).reverse()
  t.strictSame(
    rows.map((row) => [row.action, row.user, 'key' in row ? row.key : 'no key']),
    [
      ['key.create', null, made.id],
      ['user.join', 'n1', made.id],
      ['user.create', 'n2', 'no key'],
      ['key.revoke', null, made.id]
    ]
  )
  t.equal(rows[1].address, '127.0.0.1')

  await api.joinKey()
  await api.joinKey()
  const first = await api.admin('GET', '/join-key?limit=2')
  const second = await api.admin('GET', first.headers.link.match(/<(.*)>/)[1])
  t.strictSame([first.body.length, second.body.length, second.headers.link], [2, 1, undefined])
  t.strictSame([...first.body, ...second.body], await keys(api))
  t.strictSame(outcome(await api.admin('GET', '/join-key?limt=2')), UNKNOWN)
})
