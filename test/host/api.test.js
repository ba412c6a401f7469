import * as exported from 'fleet-auth'
import t from '../support/tap.js'
import { claimsOf } from '../support/client.js'
import { startHost } from '../support/host.js'

const { FleetAuthError } = exported

t.test('the public surface is what the docs say', async (t) => {
  t.strictSame(Object.keys(exported), ['FleetAuthError', 'default', 'fleetAuth', 'fleetAuthBodies'])
  t.strictSame(Object.keys((await startHost(t)).auth).sort(), [
    'authenticateAdmin',
    'authenticateAgent',
    'banToken',
    'banUser',
    'banUsers',
    'createApiKey',
    'createJoinKey',
    'createUser',
    'deleteTrust',
    'deleteUser',
    'deleteUsers',
    'endTokens',
    'endTokensOfUsers',
    'getFleet',
    'getTrust',
    'getUser',
    'listApiKeys',
    'listBannedTokens',
    'listChanges',
    'listJoinKeys',
    'listTrusts',
    'listUsers',
    'on',
    'putTrust',
    'putUser',
    'requireAdmin',
    'requireAgent',
    'requireScope',
    'revokeApiKey',
    'revokeJoinKey',
    'setPassword',
    'unbanUsers',
    'updateUser',
    'updateUsers',
    'verify',
    'watch'
  ])
})

t.test('the methods do what the routes do', async (t) => {
  const { auth, token: logIn } = await startHost(t)
  const user = await auth.createUser(
    { user: 'n1', agentId: 'rack 1' },
    { actor: 'provisioner', address: '10.0.0.1' }
  )
  const token = await logIn(user)
  const { jti: tokenId, exp } = claimsOf(token)
  const agent = { user: 'n1', agentId: 'rack 1', tokenId, expiresAt: new Date(exp * 1000) }
  Object.assign(await auth.verify(token), { user: 'changed by the host' }).expiresAt.setTime(0)
  t.strictSame(await auth.verify(token), agent)

  const found = await auth.getUser('n1')
  t.strictSame(found, { user: 'n1', active: true, agentId: 'rack 1', createdAt: found.createdAt })
  t.ok(Math.abs(found.createdAt - Date.now()) < 60_000)
  t.strictSame(await auth.listUsers({ prefix: 'n', active: true }), {
    items: [found],
    next: undefined
  })

  await auth.banToken(token)
  t.strictSame((await auth.listBannedTokens()).items, [
    { tokenId, user: 'n1', expiresAt: agent.expiresAt }
  ])
  let credentials = user
  for (const end of [
    () => auth.endTokens('n1'),
    async () => {
      credentials = await auth.setPassword('n1')
    },
    () => auth.updateUser('n1', { agentId: 'rack 2' }),
    () => auth.banUser('n1')
  ]) {
    const doomed = await logIn(credentials)
    await end()
    await t.rejects(auth.verify(doomed), { code: 'token_revoked', statusCode: 401 })
  }
  await auth.deleteUser('n1')
  t.strictSame(
    (await auth.listChanges({ user: 'n1' })).items.map(
      ({ action, actor, address }) => `${action} ${actor} ${address}`
    ),
    [
      'user.delete host null',
      'user.ban host null',
      'user.agent_id host null',
      'user.password host null',
      'user.end_tokens host null',
      'token.ban host null',
      'user.create provisioner 10.0.0.1'
    ]
  )
})

t.test('the methods have the checks of the routes', async (t) => {
  const { auth, app } = await startHost(t)
  await auth.createUser({ user: 'taken' })
  const cases = [
    [() => auth.createUser({ user: 'taken' }), 'user_exists', 409],
    [() => auth.createUser({ user: 'a:b' }), 'invalid_field', 422],
    [() => auth.createUser({ password: 'short' }), 'invalid_field', 422],
    [() => auth.createUser({ name: 'typo' }), 'unknown_field', 422],
    [() => auth.createUser('n1'), 'invalid_field', 422],
    [() => auth.createUser({}, { actor: 'a\0b' }), 'invalid_field', 422],
    [() => auth.deleteUser({ $ne: null }), 'invalid_field', 422],
    [() => auth.deleteUser(), 'invalid_field', 422],
    [() => auth.updateUser('taken', { active: 'false' }), 'invalid_field', 422],
    [() => auth.setPassword('taken', { grace: '60' }), 'invalid_field', 422],
    [() => auth.listUsers({ after: { $gt: '' } }), 'invalid_field', 422],
    [() => auth.banUser('nobody'), 'user_not_found', 404],
    [() => auth.banToken('nonsense'), 'token_not_found', 404],
    [() => auth.verify(undefined), 'token_missing', 401],
    [() => auth.verify({}), 'token_invalid', 401],
    [() => app.close().then(() => auth.getUser('taken')), 'store_unavailable', 503]
  ]
  for (const [call, code, statusCode] of cases) {
    const error = await call().catch((error) => error)
    t.strictSame(
      [error instanceof FleetAuthError, error?.code, error?.statusCode],
      [true, code, statusCode],
      String(call)
    )
  }
})

t.test(
  'a host hears of changes and refused logins, and a failing listener harms nothing',
  async (t) => {
    const api = await startHost(t)
    const heard = []
    api.auth.on('change', () => {
      throw new Error('a bug in the host')
    })
    const stop = api.auth.on('change', ({ at, id: _id, ...change }) =>
      heard.push({ ...change, timed: at instanceof Date })
    )
    api.auth.on('loginRefused', async (refused) => {
      heard.push(refused)
    })
    await api.create({ 'user-name': 'n1' })
    await api.login({ user: 'n1', password: 'wrong horse' }, { from: '10.1.1.1' })
    stop()
    await api.create()
    t.strictSame(heard, [
      { actor: 'root', address: '127.0.0.1', action: 'user.create', user: 'n1', timed: true },
      { kind: 'agent', user: 'n1', address: '10.1.1.1', reason: 'wrong_password' }
    ])
    t.equal(api.logs.filter(({ msg }) => msg === 'a fleet-auth listener failed').length, 2)
    t.throws(() => api.auth.on('changes', () => {}), { code: 'invalid_field' })
  }
)
