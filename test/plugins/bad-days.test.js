// Joins that go wrong. test/long/joins.test.js has the races for a key's uses and its revocation.
import t from '../support/tap.js'
import { claimsOf, outcome, tally } from '../support/client.js'
import {
  actions,
  INVALID,
  listedKey,
  OK,
  ownCredentials,
  revoke,
  show,
  startReplicas,
  UNKNOWN
} from '../support/fleet.js'
import { times } from '../support/host.js'

const replicas = await startReplicas(t)
const [api, other] = replicas
const USED_UP = [401, 'join_key_used_up']
const REVOKED = [401, 'join_key_revoked']

t.test('a lost reply: the same request gets the same answer, and writes nothing', async (t) => {
  const made = await api.joinKey({ uses: 2 })
  const own = ownCredentials('lost')
  const replies = await times(6, (index) => replicas[index % 2].join(made.key, own))
  const answer = { ...own, user: 'lost' }
  t.strictSame(
    replies.map(({ body }) => body),
    Array(6).fill(answer)
  )
  t.equal((await listedKey(api, made)).used, 1)
  t.equal((await api.join(made.key, ownCredentials('lost'))).status, 409)

  await api.join(made.key)
  const token = await api.token(answer)
  t.strictSame((await other.join(made.key, own)).body, answer, 'also once the key is used up')
  t.strictSame(outcome(await other.join(made.key, ownCredentials('lost'))), USED_UP)
  t.strictSame(await api.statuses(token), [200])
  t.strictSame(await actions(api, 'lost'), ['user.join'])
})

t.test('a lost reply: a retry may overtake the first try on the last use', async (t) => {
  const { key } = await api.joinKey()
  const own = ownCredentials('overtaken')
  t.strictSame(tally(await times(6, (index) => replicas[index % 2].join(key, own))), { 200: 6 })
})

t.test('a lost reply: the repeat ends with the key, the user or its password', async (t) => {
  const endings = [
    [(made) => revoke(api, made), REVOKED],
    [(_, name) => api.auth.banUser(name), USED_UP],
    [(_, name) => api.auth.deleteUser(name), USED_UP],
    [(_, name) => api.auth.setPassword(name, { grace: 600 }), USED_UP]
  ]
  await times(endings.length, async (index) => {
    const [end, expected] = endings[index]
    const [made, own] = [await api.joinKey(), ownCredentials(`ended-${index}`)]
    await other.join(made.key, own)
    t.strictSame(outcome(await other.join(made.key, own)), OK)
    await end(made, own['user-name'])
    t.strictSame(outcome(await other.join(made.key, own)), expected, String(end))
  })
})

t.test('a lost reply: a key cannot test the password of a user it did not let in', async (t) => {
  const [live, spent] = [await api.joinKey(), await api.joinKey()]
  await api.join(spent.key)
  const [created, joined] = [ownCredentials('created'), ownCredentials('joined')]
  await api.create(created)
  await api.join((await api.joinKey()).key, joined)
  for (const own of [created, joined]) {
    t.equal((await api.join(live.key, own)).status, 409)
    t.strictSame(outcome(await api.join(spent.key, own)), USED_UP)
  }
})

t.test('a re-imaged machine gets its name back, and the old image is out', async (t) => {
  const oldest = await api.create({ 'user-name': 'imaged', group: 'g', scopes: ['s'] })
  const old = await api.auth.setPassword('imaged', { grace: 600 })
  const tokens = [await other.token(oldest), await other.token(old)]
  const made = await api.joinKey({ user: 'imaged' })
  t.strictSame([made.user, made.uses], ['imaged', 1])
  t.strictSame(await other.statuses(...tokens), [200, 200])
  t.strictSame(outcome(await api.join(made.key, { 'user-name': 'imaged-2' })), INVALID)

  const own = ownCredentials('imaged')
  const fresh = (await api.join(made.key, own)).body
  t.strictSame(await other.statuses(...tokens), [401, 401])
  t.strictSame(tally([await other.login(oldest), await other.login(old)]), { 401: 2 })
  t.match(claimsOf(await other.token(fresh)), { sub: 'imaged', group: 'g', scope: 's' })
  t.equal((await show(api, 'imaged')).joined_with, made.id)
  t.strictSame(outcome(await api.join(made.key, own)), OK)
  t.strictSame(outcome(await api.join(made.key, ownCredentials('imaged'))), USED_UP)

  for (const [fields, group, scope] of [
    [{ group: 'h' }, 'h', 's'],
    [{ scopes: ['t'] }, 'h', 't']
  ]) {
    const { key } = await api.joinKey({ user: 'imaged', ...fields })
    const claims = claimsOf(await other.token((await api.join(key)).body))
    t.strictSame([claims.sub, claims.group, claims.scope], ['imaged', group, scope])
  }
})

t.test('a re-imaged machine stays out while it is banned', async (t) => {
  const { user } = await api.create()
  const { key } = await api.joinKey({ user })
  await api.auth.banUser(user)
  t.equal((await other.join(key)).status, 409)
  await api.auth.updateUser(user, { active: true })
  t.strictSame(outcome(await other.join(key)), OK)
})

t.test('deleting a user revokes its key, also for a new user of that name', async (t) => {
  for (const remove of [
    (user) => api.auth.deleteUser(user),
    (user) => api.admin('POST', '/fleet/delete', { where: { users: [user] } })
  ]) {
    const { user } = await api.create()
    const made = await api.joinKey({ user })
    await remove(user)
    t.strictSame(outcome(await other.join(made.key)), REVOKED)
    await api.create({ 'user-name': user })
    t.strictSame(outcome(await other.join(made.key)), REVOKED)
    t.equal((await listedKey(api, made)).revoked, true)
  }
})

t.test('a leaked key is revoked, and its users are banned only on request', async (t) => {
  const made = await api.joinKey({ uses: 5 })
  const users = await times(3, async () => (await api.join(made.key)).body)
  users.push((await api.join((await api.joinKey()).key)).body)
  const tokens = await Promise.all(users.map((user) => other.token(user)))
  t.strictSame(outcome(await revoke(api, made, { ban: 'true' })), INVALID)
  t.strictSame(outcome(await revoke(api, made, { bann: true })), UNKNOWN)
  t.equal((await revoke(api, { id: 'no-such-key' })).status, 404)

  t.hasStrict((await revoke(api, made)).body, { banned: 0 })
  t.strictSame(outcome(await other.join(made.key)), REVOKED)
  t.strictSame(await other.statuses(...tokens), [200, 200, 200, 200])
  t.hasStrict((await revoke(api, made, { ban: true })).body, { banned: 3 })
  t.strictSame(await other.statuses(...tokens), [401, 401, 401, 200])
  t.strictSame(outcome(await revoke(api, made, { ban: true })), OK)
  t.strictSame(await actions(api, users[0].user), ['user.join', 'user.ban', 'user.ban'])
})

t.test('of machines that race for a name, one gets it and spends a use', async (t) => {
  const made = await api.joinKey({ uses: 10 })
  const join = (index) => replicas[index % 2].join(made.key, ownCredentials('wanted'))
  t.strictSame(tally(await times(6, join)), { 200: 1, 409: 5 })
  t.equal((await listedKey(api, made)).used, 1)
})
