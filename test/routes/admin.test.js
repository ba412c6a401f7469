import t from '../support/tap.js'
import { claimsOf, MSGPACK, outcome, userPath } from '../support/client.js'
import { sql } from '../support/database.js'
import { startHost, times } from '../support/host.js'

const NEXT_LINK = /^<\/auth(\/.*)>; rel="next"$/

async function pages(api, path) {
  const found = []
  for (let next = path; next !== undefined;) {
    const { body, headers } = await api.admin('GET', next)
    found.push(body)
    next = headers.link && NEXT_LINK.exec(headers.link)[1]
  }
  return found
}

const addUsers = (database, count) =>
  sql(
    database,
    `with recursive numbers (n) as (
       select 100000 union all select n + 1 from numbers where n < ${99_999 + count}
     )
     insert into fleet_auth_users (name, password_hash, generation, active, created_at)
     select 'n' || n, 'x', 'x', true, '2020-01-01T00:00:00.000000' from numbers`
  )

t.test('users page and filter', async (t) => {
  const api = await startHost(t, { prefix: '/auth' })
  const names = ['A', 'a', 'a &=?#', 'a%', 'a_', 'ab', 'a\uffff', 'a😀', 'b']
  for (const name of names) await api.create({ 'user-name': name })
  await Promise.all(['ab', 'b'].map((name) => api.auth.banUser(name)))
  const listed = async (query) =>
    (await pages(api, `/user?${query}`)).map((page) => page.map(({ user }) => user))

  t.strictSame(await listed('limit=3'), [names.slice(0, 3), names.slice(3, 6), names.slice(6)])
  t.strictSame(await listed('limit=&after=&active=&prefix='), [names])
  t.strictSame(await listed('prefix=a&active=true&limit=4'), [
    ['a', 'a &=?#', 'a%', 'a_'],
    ['a\uffff', 'a😀']
  ])
  t.strictSame(
    [await listed('prefix=a%25'), await listed('prefix=A'), await listed('prefix=z')],
    [[['a%']], [['A']], [[]]]
  )
  t.strictSame(
    [
      await listed('active=false'),
      await listed('after=ab&prefix=a'),
      await listed('after=A&prefix=b')
    ],
    [[['ab', 'b']], [['a\uffff', 'a😀']], [['b']]]
  )
  for (const query of [
    'limit=0',
    'limit=10001',
    'limit=1.5',
    'limit=ten',
    'limit=1&limit=2',
    'active=yes',
    'prefix=%00',
    'limt=5'
  ]) {
    t.equal((await api.admin('GET', `/user?${query}`)).status, 422, query)
  }
})

t.test('plain GET /user gives everyone, at any count', async (t) => {
  for (const count of [15, 16, 1000, 70_000]) {
    const api = await startHost(t)
    await addUsers(api.database, count)
    for (const accept of [undefined, MSGPACK]) {
      const { body, headers } = await api.admin('GET', '/user', undefined, { headers: { accept } })
      const inOrder = body.every(({ user }, index) => user === `n${100_000 + index}`)
      t.strictSame([body.length, inOrder, headers.link], [count, true, undefined])
    }
  }
})

t.test('a list that fails halfway never looks whole', async (t) => {
  const api = await startHost(
    t,
    {},
    {
      // Runs once the first page has been read, and before any of it is sent.
      before(app) {
        app.addHook('onSend', async (_request, reply) => {
          if (reply.statusCode === 200) {
            await sql(api.database, 'alter table fleet_auth_users rename to hidden')
          }
        })
      }
    }
  )
  await addUsers(api.database, 2500)
  await t.rejects(api.admin('GET', '/user'), { code: 'ECONNRESET' })
  t.strictSame(outcome(await api.admin('GET', '/user')), [503, 'store_unavailable'])
})

t.test('one user has the listed fields, its agent id and its details', async (t) => {
  const api = await startHost(t)
  await api.create({ 'user-name': 'a', 'agent-id': '007' })
  await api.create({ 'user-name': 'b' })
  const [a, b] = (await api.admin('GET', '/user')).body
  const details = {
    group: null,
    scopes: [],
    joined_with: null,
    last_seen_at: null,
    last_address: null,
    last_refusal: null,
    ban: null,
    ended_token_in_use: false,
    agent_version: null,
    cloned: false,
    old_password_in_use: false
  }
  t.strictSame(
    [(await api.admin('GET', '/user/a')).body, (await api.admin('GET', '/user/b')).body],
    [
      { ...a, ...details, 'agent-id': '007' },
      { ...b, ...details, 'agent-id': null }
    ]
  )
  for (const [method, path] of [
    ['GET', ''],
    ['POST', '/password'],
    ['DELETE', '/tokens']
  ]) {
    t.strictSame(outcome(await api.admin(method, `/user/nobody${path}`)), [404, 'user_not_found'])
    t.strictSame(outcome(await api.admin(method, `/user/a${path}?colour=red`)), [
      422,
      'unknown_field'
    ])
  }
  for (const body of [
    { graze: 60 },
    { grace: '60' },
    { grace: -1 },
    { grace: 0.5 },
    { grace: 1e15 },
    { password: 'short' }
  ]) {
    t.equal(
      (await api.admin('POST', '/user/nobody/password', body)).status,
      422,
      JSON.stringify(body)
    )
  }
})

t.test('there is one old password at most, and none without a grace', async (t) => {
  const api = await startHost(t, {}, { type: MSGPACK })
  const first = await api.create({ password: 'the first password' })
  const rotate = async (body) =>
    (await api.admin('POST', userPath(first.user, '/password'), body)).body
  const logins = (...users) =>
    Promise.all(users.map(async (user) => (await api.login(user)).status))
  const second = await rotate({ password: 'the second password', grace: 600 })
  const tokens = [await api.token(first), await api.token(second)]
  const third = await rotate({ grace: 600 })
  t.strictSame(
    [await logins(first, second, third), await api.statuses(...tokens)],
    [
      [401, 200, 200],
      [401, 200]
    ]
  )
  const fourth = await rotate()
  t.strictSame(
    [await logins(second, third, fourth), await api.statuses(...tokens)],
    [
      [401, 401, 200],
      [401, 401]
    ]
  )
})

t.test(
  'ending all tokens ends those of an old password too, and both passwords still log in',
  async (t) => {
    const api = await startHost(t)
    const old = await api.create()
    const fresh = await api.auth.setPassword(old.user, { grace: 600 })
    const tokens = [await api.token(old), await api.token(fresh)]
    t.equal((await api.admin('DELETE', userPath(old.user, '/tokens'))).status, 204)
    t.strictSame(
      await api.statuses(...tokens, await api.token(old), await api.token(fresh)),
      [401, 401, 200, 200]
    )
  }
)

t.test('the blacklist and the audit trail page, 100 at a time', async (t) => {
  const api = await startHost(t, { prefix: '/auth' })
  const user = await api.create()
  const tokens = await times(105, () => api.token(user))
  await Promise.all(tokens.map((token) => api.auth.banToken(token)))
  const banned = await pages(api, '/blacklist/token')
  t.strictSame(
    banned.map((page) => page.length),
    [100, 5]
  )
  const byId = (one, other) => (one.jti < other.jti ? -1 : 1)
  const asListed = ({ jti, exp }) => ({
    jti,
    user: user.user,
    expires_at: new Date(exp * 1000).toISOString()
  })
  const claims = tokens.map((token) => claimsOf(token))
  t.strictSame(banned.flat(), claims.sort(byId).map(asListed))
  t.strictSame(
    (await pages(api, '/audit')).map((page) => page.length),
    [100, 6]
  )
  t.equal((await api.admin('GET', '/audit?after=x')).status, 422)
})

t.test('the audit trail has each change once, newest first, and no secret', async (t) => {
  const api = await startHost(t, { prefix: '/auth' })
  await api.create({ 'user-name': 'other' })
  await api.create({ 'user-name': 'n1' })
  await api.admin('POST', '/user', { 'user-name': 'n1' })
  await api.admin('PATCH', '/user/n1', { active: false, 'agent-id': 'a' })
  await api.admin('POST', '/blacklist/user', { user: 'n1' })
  await api.admin('PATCH', '/user/n1', { active: true })
  await api.admin('POST', '/user/n1/password')
  await api.admin('DELETE', '/user/n1', undefined, { from: '2001:db8::1' })
  const trail = (await pages(api, '/audit?user=n1&limit=4')).flat()
  t.strictSame(
    trail.map(({ action }) => action),
    ['user.delete', 'user.password', 'user.unban', 'user.agent_id', 'user.ban', 'user.create']
  )
  t.strictSame(trail[0], {
    id: trail[0].id,
    at: trail[0].at,
    actor: 'root',
    address: '2001:db8::1',
    action: 'user.delete',
    user: 'n1'
  })
  t.match(trail[0].at, /^\d{4}-\d\d-\d\dT[\d:.]+Z$/)
})
