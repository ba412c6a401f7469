import t from '../support/tap.js'
import { claimsOf, MSGPACK, createClient, outcome } from '../support/client.js'
import { actions, INVALID, names, show, startReplicas, UNKNOWN } from '../support/fleet.js'

const [api, other] = await startReplicas(t)
const put = (name, body) => api.admin('PUT', `/user/${name}`, body)
const patch = (name, body) => api.admin('PATCH', `/user/${name}`, body)

t.jobs = 4

t.test('a user with no group and no scopes looks as it did', async (t) => {
  const token = await api.token(await api.create({ 'user-name': 'plain', group: '', scopes: [] }))
  t.strictSame(Object.keys(claimsOf(token)).sort(), [
    ...['aud', 'exp', 'gen', 'iat', 'iss', 'jti', 'nbf', 'sub', 'typ']
  ])
  t.strictSame(Object.keys(await api.auth.verify(token)).sort(), [
    ...['agentId', 'expiresAt', 'tokenId', 'user']
  ])
})

t.test('tokens state the group in NFC, and the scopes as a sorted set', async (t) => {
  const scopes = ['write', 'rabbitmq.read:*/*', 'Write', 'write']
  const user = await api.create({ group: 'Zu\u0308rich 1', scopes })
  const { group, scope } = claimsOf(await other.token(user))
  t.strictSame([group, scope], ['Z\u00fcrich 1', 'Write rabbitmq.read:*/* write'])
  t.strictSame((await show(api, user.user)).scopes, ['Write', 'rabbitmq.read:*/*', 'write'])
  t.strictSame(await names(api, { group: 'Zu\u0308rich 1' }), [user.user])
})

t.test('a bad group or scope is refused wherever one can be given', async (t) => {
  await api.create({ 'user-name': 'strict', group: 'g'.repeat(100), scopes: ['s'.repeat(1000)] })
  const groups = ['g'.repeat(101), 'a\nb', 'a\0b', 'a\x7f', 7, ['a']]
  const scopeSets = [
    ...['read', {}, [''], ['a b'], ['a"b'], ['a\\b'], ['é'], ['a\n'], [7], [null]],
    ...[['s'.repeat(1001)], ['a'.repeat(600), 'b'.repeat(600)]]
  ]
  const bad = [...groups.map((group) => ({ group })), ...scopeSets.map((scopes) => ({ scopes }))]
  for (const fields of bad) {
    const replies = await Promise.all([
      api.admin('POST', '/user', fields),
      patch('strict', fields),
      put('strict', fields),
      api.admin('POST', '/join-key', fields),
      api.admin('POST', '/fleet/update', { where: { users: ['strict'] }, set: fields })
    ])
    t.strictSame(replies.map(outcome), Array(5).fill(INVALID), JSON.stringify(fields).slice(0, 40))
  }
  t.strictSame(await actions(api, 'strict'), ['user.create'])
})

t.test('a changed group or scope ends the tokens, and the same one does not', async (t) => {
  const user = await api.create({ 'user-name': 'moved', group: 'a', scopes: ['x', 'y'] })
  for (const [body, status, group, scope] of [
    [{ group: 'a', scopes: ['y', 'x', 'y'] }, 200, 'a', 'x y'],
    [{ group: null, scopes: null, active: true }, 200, 'a', 'x y'],
    [{ group: 'b' }, 401, 'b', 'x y'],
    [{ scopes: ['x'] }, 401, 'b', 'x'],
    [{ group: '' }, 401, undefined, 'x'],
    [{ scopes: [] }, 401, undefined, undefined]
  ]) {
    const token = await other.token(user)
    await other.check(token)
    t.equal((await patch('moved', body)).status, 204)
    const claims = claimsOf(await other.token(user))
    t.strictSame(
      [(await other.check(token)).status, claims.group, claims.scope],
      [status, group, scope],
      JSON.stringify(body)
    )
  }
  t.strictSame(await actions(api, 'moved'), [
    ...['user.create', 'user.group', 'user.scopes', 'user.group', 'user.scopes']
  ])
})

t.test('a change of scopes also ends the tokens of a password in its grace', async (t) => {
  const old = await api.create({ scopes: ['admin'] })
  await api.auth.setPassword(old.user, { grace: 600 })
  const token = await other.token(old)
  await patch(old.user, { scopes: [] })
  t.strictSame(await other.statuses(token), [401])
})

t.test('details are given for one user, and in a list only when asked for', async (t) => {
  await api.create({ 'user-name': 'detail-1' })
  await api.create({ 'user-name': 'detail-2', group: 'g', scopes: ['s'], 'agent-id': 'a' })
  const shown = [await show(api, 'detail-1'), await show(api, 'detail-2')]
  const listed = shown.map((one) => ({ user: one.user, active: true, created_at: one.created_at }))
  const nothing = {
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
  t.strictSame(shown, [
    { ...listed[0], ...nothing, 'agent-id': null, group: null, scopes: [] },
    { ...listed[1], ...nothing, 'agent-id': 'a', group: 'g', scopes: ['s'] }
  ])
  const list = (query) => api.admin('GET', `/user?prefix=detail-${query}`)
  for (const limit of ['', '&limit=5']) {
    t.strictSame((await list(`${limit}&details=true`)).body, shown)
    t.strictSame((await list(`${limit}&details=false`)).body, listed)
    t.strictSame((await list(limit)).body, listed)
  }
  const [, next] = (await list('&details=true&limit=1')).headers.link.match(/<(.*)>/)
  t.strictSame((await api.admin('GET', next)).body, [shown[1]])
  t.strictSame(outcome(await list('&details=yes')), INVALID)
})

t.test('PUT shows a password only where it made one', async (t) => {
  const made = await put('put-1', {})
  t.strictSame([made.status, made.body.changed], [201, true])
  t.ok(await api.token({ user: 'put-1', password: made.body.password }))
  const again = await put('put-1', {})
  t.strictSame([again.status, again.body.changed, 'password' in again.body], [200, false, false])

  const packed = createClient(api.url, { type: MSGPACK })
  const given = await packed.admin('PUT', '/user/put-2', { password: 'my own password' })
  t.strictSame([given.status, 'password' in given.body], [201, false])
})

t.test('a repeated PUT changes nothing, and another password ends the old one', async (t) => {
  const password = 'my own password'
  const body = { password, 'agent-id': 'a', group: 'g', scopes: ['y', 'x'], active: true }
  await put('put-3', body)
  const token = await other.token({ user: 'put-3', password })
  const again = await other.admin('PUT', '/user/put-3', body)
  t.strictSame([again.status, again.body.changed], [200, false])
  t.strictSame(await other.statuses(token), [200])
  t.strictSame(await actions(api, 'put-3'), ['user.create'])

  t.equal((await put('put-3', { ...body, password: 'another password' })).body.changed, true)
  t.strictSame(await other.statuses(token), [401])
  t.equal((await other.login({ user: 'put-3', password })).status, 401)
  t.ok(await other.token({ user: 'put-3', password: 'another password' }))
  t.strictSame(await actions(api, 'put-3'), ['user.create', 'user.password'])
})

t.test('PUT clears absent labels, but leaves the password and a ban alone', async (t) => {
  const user = await api.create({ 'agent-id': 'a', group: 'g', scopes: ['x'], active: false })
  t.equal((await put(user.user, {})).body.changed, true)
  const shown = await show(api, user.user)
  t.strictSame(
    [shown['agent-id'], shown.group, shown.scopes, shown.active],
    [null, null, [], false]
  )
  t.strictSame((await actions(api, user.user)).slice(2).sort(), [
    ...['user.agent_id', 'user.group', 'user.scopes']
  ])
  await put(user.user, { active: true })
  const token = await other.token(user)
  await put(user.user, { active: false })
  t.strictSame(await other.statuses(token), [401])
  await put('put-banned', { active: false })
  t.equal((await show(api, 'put-banned')).active, false)
})

t.test('parallel PUTs of a new name make one user, and none fails', async (t) => {
  const body = { password: 'my own password' }
  const replies = await Promise.all(
    [api, other, api].map((each) => each.admin('PUT', '/user/put-race', body))
  )
  t.strictSame(replies.map(({ status, body }) => [status, body.changed]).sort(), [
    [200, false],
    [200, false],
    [201, true]
  ])
  t.strictSame(await actions(api, 'put-race'), ['user.create'])
})

t.test('PUT gives a joined machine nothing unless it takes the name over', async (t) => {
  const { key } = await api.joinKey({ group: 'g' })
  const machine = (await api.join(key, { 'user-name': 'squatter' })).body
  t.equal((await put('squatter', { group: 'g', scopes: ['admin'] })).status, 409)
  t.strictSame((await show(api, 'squatter')).scopes, [])
  const same = await put('squatter', { group: 'g' })
  t.strictSame([same.status, same.body.changed], [200, false])
  const takenOver = await put('squatter', { scopes: ['admin'], password: 'my own password' })
  t.strictSame([takenOver.status, (await other.login(machine)).status], [200, 401])
})

t.test('PUT refuses what it does not know, and a bad name', async (t) => {
  for (const [name, body, expected] of [
    ['put-bad', { colour: 'red' }, UNKNOWN],
    ['put-bad', { 'user-name': 'another' }, UNKNOWN],
    ['put-bad?colour=red', {}, UNKNOWN],
    ['put-bad', { password: 'short' }, INVALID],
    ['put-bad', { active: 'false' }, INVALID],
    ['put-bad%3Aname', {}, INVALID]
  ]) {
    t.strictSame(outcome(await put(name, body)), expected, `${name} ${JSON.stringify(body)}`)
  }
  const untyped = { headers: { 'content-type': undefined } }
  t.equal((await api.admin('PUT', '/user/put-bad', undefined, untyped)).status, 415)
  t.strictSame(await names(api, { prefix: 'put-bad' }), [])
})
