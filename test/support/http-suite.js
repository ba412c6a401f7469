import { basic, bearer, ADMIN, claimsOf, MSGPACK, outcome, tally, userPath } from './client.js'
import { times } from './host.js'

/**
 * The contract of the main routes. It runs in each body type, against the server and against the
 * plugin.
 */
export function httpSuite(t, api) {
  t.test('a created user logs in, and gets the agreed claims', async (t) => {
    const made = await api.admin('POST', '/user', {
      'user-name': 'alice',
      password: 'correct horse',
      'agent-id': 'rack 7/é'
    })
    t.strictSame(
      [made.status, made.body],
      [200, { 'user-name': 'alice', user: 'alice', password: 'correct horse' }]
    )

    const reply = await api.login(made.body, { body: { 'agent-id': 'someone else' } })
    t.strictSame(Object.keys(reply.body), ['token'])
    t.equal(reply.headers['content-type'], 'application/json; charset=utf-8')
    t.equal(reply.headers['cache-control'], 'no-store')
    t.strictSame(claimsOf(reply.body.token, 0), { alg: 'HS512', typ: 'JWT' })
    const { iat, jti, gen, ...rest } = claimsOf(reply.body.token)
    t.strictSame(rest, {
      iss: 'poa_backend',
      aud: 'poa_backend',
      sub: 'alice',
      nbf: iat - 1,
      exp: iat + 3600,
      typ: 'access',
      'agent-id': 'rack 7/é'
    })
    t.match(jti, /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/)

    const { status, text, headers } = await api.check(reply.body.token)
    t.strictSame(
      [status, text, headers['x-auth-user'], headers['x-auth-agent-id']],
      [200, '', 'alice', 'rack%207%2F%C3%A9']
    )
  })

  t.test('a missing name or password is generated, and an empty body is {}', async (t) => {
    for (const body of [
      undefined,
      {},
      { 'user-name': null, password: null, 'agent-id': null, colour: 'red' }
    ]) {
      const made = (await api.admin('POST', '/user', body)).body
      t.match(made.user, /^[a-z0-9]{8,}$/)
      t.match(made.password, /^[a-z0-9]{42}$/)
      t.equal((await api.login(made)).status, 200)
    }
  })

  t.test('an unknown name, a wrong password and a ban are refused alike', async (t) => {
    const [user, banned] = [await api.create(), await api.create()]
    await api.admin('POST', '/blacklist/user', { user: banned.user })
    const unknown = { ...user, user: 'nobody' }
    const mistaken = { ...user, password: 'wrong horse' }
    const replies = await Promise.all(
      [unknown, mistaken, banned, ADMIN].map((who) => api.login(who))
    )
    t.strictSame(outcome(replies[0]), [401, 'invalid_credentials'])
    const appearance = ({ text, status, headers }) => text + status + headers['www-authenticate']
    t.equal(new Set(replies.map(appearance)).size, 1)
    t.equal(replies[0].headers['www-authenticate'], 'Basic realm="fleet-auth", charset="UTF-8"')
  })

  t.test('no credential works in the place of another', async (t) => {
    const user = await api.create()
    const token = await api.token(user)
    const routes = [
      ['POST', '/user'],
      ['GET', '/user'],
      ['GET', '/user/x'],
      ['PATCH', '/user/x'],
      ['DELETE', '/user/x'],
      ['POST', '/user/x/password'],
      ['DELETE', '/user/x/tokens'],
      ['POST', '/blacklist/user'],
      ['POST', '/blacklist/token'],
      ['GET', '/blacklist/token'],
      ['GET', '/audit'],
      ['POST', '/session']
    ]
    for (const auth of [undefined, bearer(token)]) {
      const calls = routes.map(([method, path]) => api.call(method, path, { auth }))
      t.strictSame(tally(await Promise.all(calls)), { 401: 12 })
    }
    t.equal((await api.call('GET', '/user', { auth: basic(user) })).status, 401)
    for (const auth of [basic(user), basic(ADMIN), 'Bearer', undefined]) {
      t.strictSame(outcome(await api.call('GET', '/verify', { auth })), [401, 'token_missing'])
    }
  })

  t.test('of 20 racing creates of one name, one wins', async (t) => {
    const replies = await times(20, () => api.admin('POST', '/user', { 'user-name': 'raced' }))
    t.strictSame(tally(replies), { 200: 1, 409: 19 })
    t.equal((await api.login(replies.find(({ status }) => status === 200).body)).status, 200)
  })

  t.test('users are listed by name in byte order, with exactly three fields', async (t) => {
    for (const name of ['sort-b', 'sort-é', 'sort-B', 'sort-a', 'sort-_', 'sort-1']) {
      await api.create({ 'user-name': name, 'agent-id': 'x' })
    }
    const listed = (await api.admin('GET', '/user')).body.filter(({ user }) =>
      user.startsWith('sort-')
    )
    t.strictSame(
      listed.map(({ user }) => user.slice(5)),
      ['1', 'B', '_', 'a', 'b', 'é']
    )
    t.strictSame(listed[0], { user: 'sort-1', active: true, created_at: listed[0].created_at })
    t.match(listed[0].created_at, /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}$/)
    const packed = await api.admin('GET', '/user', undefined, { headers: { accept: MSGPACK } })
    t.equal(packed.headers['content-type'], MSGPACK)
    t.strictSame(packed.body, (await api.admin('GET', '/user')).body)
  })

  t.test('lifting a ban revives no token', async (t) => {
    for (const ban of [
      (name) => api.admin('PATCH', userPath(name), { active: false }),
      (user) => api.admin('POST', '/blacklist/user', { user })
    ]) {
      const user = await api.create()
      const old = await api.token(user)
      t.strictSame(await api.statuses(old), [200])
      const [first, again] = [await ban(user.user), await ban(user.user)]
      t.strictSame([first.status < 300, first.text, again.status], [true, '', first.status])
      t.strictSame(outcome(await api.check(old)), [401, 'token_revoked'])
      t.equal((await api.admin('GET', userPath(user.user))).body.active, false)
      t.equal((await api.admin('PATCH', userPath(user.user), { active: true })).status, 204)
      t.strictSame(await api.statuses(old, await api.token(user)), [401, 200])
    }
  })

  t.test('creating a deleted name again revives no token', async (t) => {
    const fields = { 'user-name': 'phoenix', password: 'the same password' }
    const old = await api.token(await api.create(fields))
    t.equal((await api.admin('DELETE', '/user/phoenix')).status, 204)
    t.strictSame(outcome(await api.admin('DELETE', '/user/phoenix')), [404, 'user_not_found'])
    t.strictSame(await api.statuses(await api.token(await api.create(fields)), old), [200, 401])
  })

  t.test('a changed agent id ends tokens, and a PATCH that changes nothing does not', async (t) => {
    const user = await api.create({ 'agent-id': 'one' })
    const token = await api.token(user)
    await api.admin('PATCH', userPath(user.user), { 'agent-id': 'one', active: true })
    t.strictSame(await api.statuses(token), [200])
    await api.admin('PATCH', userPath(user.user), { 'agent-id': 'two' })
    t.strictSame(await api.statuses(token), [401])
    t.equal(claimsOf(await api.token(user))['agent-id'], 'two')
  })

  t.test('a banned token passes in no spelling, and its siblings live on', async (t) => {
    const user = await api.create()
    const [token, sibling] = [await api.token(user), await api.token(user)]
    const banned = await api.admin('POST', '/blacklist/token', { token })
    t.strictSame([banned.status, banned.text], [200, ''])
    const base64url = 'ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_'
    const spellings = [...base64url].map((last) => token.slice(0, -1) + last)
    t.strictSame(
      new Set(await api.statuses(...spellings, token + '=', token + '==')),
      new Set([401])
    )
    t.strictSame(await api.statuses(sibling), [200])
    for (const body of [
      { token },
      { token: 'nonsense' },
      { token: '' },
      { token: sibling.slice(0, -4) + 'AAAA' },
      {}
    ]) {
      t.strictSame(outcome(await api.admin('POST', '/blacklist/token', body)), [
        404,
        'token_not_found'
      ])
    }
  })

  t.test('a wrong type is never coerced, and comes before 404', async (t) => {
    const cases = [
      ...['false', 0, [true], {}, null].map((active) => ['PATCH', '/user/nobody', { active }]),
      ['PATCH', '/user/nobody', {}],
      ['PATCH', '/user/nobody', { 'agent-id': '' }],
      ['POST', '/user', { 'user-name': 7 }],
      ['POST', '/user', { password: 12345678 }],
      ['POST', '/user', { 'agent-id': true }],
      ['POST', '/blacklist/user', { user: { $ne: null } }],
      ['POST', '/blacklist/token', { token: ['x'] }],
      ...[null, [], 'text', 5, true].map((body) => ['POST', '/user', body])
    ]
    for (const [method, path, body] of cases) {
      t.strictSame(
        outcome(await api.admin(method, path, body)),
        [422, 'invalid_field'],
        JSON.stringify(body)
      )
    }
    t.equal((await api.admin('PATCH', '/user/nobody', { active: true })).status, 404)
    for (const body of [{}, { user: 'nobody' }, { user: 'a\0b' }]) {
      t.equal((await api.admin('POST', '/blacklist/user', body)).status, 404)
    }
  })

  t.test('a near miss of a field is refused with the right spelling', async (t) => {
    for (const [path, wrong, right] of [
      ['/user', 'username', 'user-name'],
      ['/user', 'user_name', 'user-name'],
      ['/user', 'user', 'user-name'],
      ['/user', 'agentId', 'agent-id'],
      ['/user', 'Password', 'password'],
      ['/blacklist/user', 'user-name', 'user']
    ]) {
      const reply = await api.admin('POST', path, { [wrong]: 'some value' })
      t.strictSame(
        [...outcome(reply), reply.body.message.endsWith(`"${right}".`)],
        [422, 'unknown_field', true],
        wrong
      )
    }
    t.equal((await api.create({ user: 'other', 'user-name': 'real' })).user, 'real')
    t.strictSame(outcome(await api.admin('POST', '/user?password=in-the-url')), [
      422,
      'invalid_field'
    ])
    t.equal((await api.admin('POST', '/user?trace=1')).status, 200)
  })

  t.test('no field keeps an agent from logging in', async (t) => {
    const user = await api.create()
    for (const body of [
      { 'agent-id': 7 },
      { 'agent-id': '' },
      { 'agent-id': 'x'.repeat(300) },
      { 'agent-id': { a: 1 } },
      { agentId: 'x' }
    ]) {
      t.equal(
        (await api.call('POST', '/session?agent-id=x', { auth: basic(user), body })).status,
        200
      )
    }
    t.equal((await api.login(user, { body: [] })).status, 422)
  })

  t.test('refusals come in order: 415, 401, 413 or 400', async (t) => {
    const [large, broken] = [Buffer.alloc(16 * 1024 + 1, 0x20), Buffer.of(0xc1)]
    for (const type of [
      'text/plain',
      'application/x-www-form-urlencoded',
      'application/jsonl',
      undefined
    ]) {
      t.strictSame(
        outcome(await api.call('POST', '/user', { raw: large, headers: { 'content-type': type } })),
        [415, 'unsupported_media_type']
      )
    }
    for (const path of ['/user', '/session']) {
      for (const raw of [large, broken]) {
        t.equal((await api.call('POST', path, { raw })).status, 401)
      }
    }
    t.strictSame(outcome(await api.admin('POST', '/user', undefined, { raw: large })), [
      413,
      'body_too_large'
    ])
    t.strictSame(outcome(await api.admin('POST', '/user', undefined, { raw: broken })), [
      400,
      'malformed_body'
    ])
  })

  t.test('/verify takes any method, and ignores the body and its type', async (t) => {
    const auth = bearer(await api.token(await api.create()))
    for (const method of ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']) {
      const odd = { raw: Buffer.alloc(20_000, 0xff), headers: { 'content-type': ';;;' } }
      const withToken = await api.call(method, '/verify', { auth, ...odd })
      const without = await api.call(method, '/verify', odd)
      t.strictSame([withToken.status, without.status], [200, 401], method)
    }
    t.equal(
      (await api.check('a.b.c')).headers['www-authenticate'],
      'Bearer realm="fleet-auth", error="invalid_token"'
    )
  })
}
