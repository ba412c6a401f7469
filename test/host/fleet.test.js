import { FleetAuthError } from 'fleet-auth'
import t from '../support/tap.js'
import { startHost } from '../support/host.js'

t.test('the methods put users, and change many at once', async (t) => {
  const api = await startHost(t)
  const { auth } = api
  const fields = { agentId: 'a', group: 'g', scopes: ['x', 'y'] }
  const { password, changed } = await auth.putUser('n1', fields)
  t.strictSame([changed, (await auth.putUser('n1', fields)).changed], [true, false])
  await auth.createUser({ user: 'n2' })
  const token = await api.token({ user: 'n1', password })
  Object.assign((await auth.verify(token)).scopes, ['changed by the host'])
  t.hasStrict(await auth.verify(token), fields)
  t.hasStrict((await auth.listUsers({ scope: 'x' })).items, [{ user: 'n1', ...fields }])

  const where = { group: 'g', createdAfter: new Date(0), oldPasswordInUse: false }
  const one = { matched: 1, changed: 1, sample: ['n1'], changing: ['n1'] }
  t.hasStrict(await auth.deleteUsers({ where, dryRun: true }), one)
  t.hasStrict(await auth.banUsers({ where }, { actor: 'provisioner' }), one)
  await t.rejects(auth.verify(token), { code: 'token_revoked' })
  t.hasStrict(await auth.getFleet(), { users: 2, banned: 1, groups: [{ group: 'g', banned: 1 }] })
  t.hasStrict(await auth.unbanUsers({ where }), one)
  t.hasStrict(await auth.endTokensOfUsers({ where }), one)
  t.hasStrict(await auth.updateUsers({ where, set: { scopes: [] } }), one)
  t.hasStrict(await auth.deleteUsers({ where }), one)
  const { items } = await auth.listChanges({ user: 'n1' })
  t.strictSame(items.map(({ action, actor }) => `${action} ${actor}`).reverse(), [
    ...['user.create host', 'user.ban provisioner', 'user.unban host'],
    ...['user.end_tokens host', 'user.scopes host', 'user.delete host']
  ])
})

t.test('the methods make and revoke keys, and tell what was seen', async (t) => {
  const api = await startHost(t)
  const heard = []
  api.auth.on('change', ({ action, key }) => heard.push([action, key]))
  const { key, ...listed } = await api.auth.createJoinKey({ ttl: '1h' }, { actor: 'provisioner' })
  t.strictSame([listed.expiresAt - listed.createdAt, listed.createdBy], [3_600_000, 'provisioner'])
  t.strictSame((await api.auth.listJoinKeys()).items, [listed])
  const machine = (await api.join(key)).body
  await api.login(machine)
  t.hasStrict(await api.auth.revokeJoinKey(listed.id, { ban: true }), { banned: 1 })
  t.strictSame(heard, [
    ...['key.create', 'user.join', 'key.revoke'].map((action) => [action, listed.id]),
    ['user.ban', undefined]
  ])
  await api.login(machine)
  await api.app.close()

  const { auth } = await startHost(t, { database: api.database })
  const { joinedWith, lastSeenAt, lastAddress, lastRefusal } = await auth.getUser(machine.user)
  t.strictSame([joinedWith, lastAddress, lastRefusal.reason], [listed.id, '127.0.0.1', 'banned'])
  t.ok(lastSeenAt instanceof Date && lastSeenAt < lastRefusal.at)
})

t.test('the methods have the checks of the routes', async (t) => {
  const { auth } = await startHost(t)
  for (const [call, code] of [
    [() => auth.banUsers(), 'invalid_field'],
    [() => auth.banUsers({ where: { active: true, group: undefined } }), 'invalid_field'],
    [() => auth.banUsers({ where: { createdAfter: new Date(NaN) } }), 'invalid_field'],
    [() => auth.banUsers({ where: { all: true }, dryRun: null }), 'invalid_field'],
    [() => auth.banUsers({ where: { all: true }, dry_run: true }), 'unknown_field'],
    [() => auth.banUsers({ where: { refused: true } }), 'unknown_field'],
    [() => auth.updateUsers({ where: { all: true } }), 'invalid_field'],
    [() => auth.listUsers({ group: { $ne: '' } }), 'invalid_field'],
    [() => auth.putUser('a:b', {}), 'invalid_field'],
    [() => auth.putUser('n1', { scopes: 'read' }), 'invalid_field'],
    [() => auth.createJoinKey({ uses: '2' }), 'invalid_field'],
    [() => auth.revokeJoinKey({ $ne: '' }), 'invalid_field'],
    [() => auth.revokeJoinKey('0'.repeat(16)), 'join_key_not_found']
  ]) {
    const error = await call().catch((error) => error)
    t.strictSame([error instanceof FleetAuthError, error?.code], [true, code], String(call))
  }
})
