import t from '../support/tap.js'
import { callerWith, FORBIDDEN, holderOf, signIn, withWrongSecret } from '../support/api-keys.js'
import { ADMIN, basic, outcome } from '../support/client.js'
import { audit, OK } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const GUARDED = ['/required', '/authenticated']

function guardedRoutes(app) {
  app.get('/required', { onRequest: app.fleetAuth.requireAdmin }, async () => ({}))
  app.get('/authenticated', { onRequest: app.fleetAuth.authenticateAdmin }, async () => ({}))
}

const api = await startHost(t, {}, { after: guardedRoutes })
const holder = async (role) => holderOf((await api.auth.createApiKey({ name: role, role })).key)

/** Fastify's own error handler puts the code elsewhere. */
async function verdict(caller, host, path) {
  const { status, body } = await caller.on(host)('GET', path)
  return [status, body.code ?? body.error]
}

t.test("the host's methods make, list and revoke keys", async (t) => {
  const fields = { name: 'ci', role: 'provisioner', groups: ['depot'], scopes: ['read'] }
  const { key, ...made } = await api.auth.createApiKey({ ...fields, ttl: '1h' })
  const { id, createdAt } = made
  const expiresAt = new Date(createdAt.getTime() + 3_600_000)
  const state = { revoked: false, createdAt, createdBy: 'host', expiresAt, lastUsedAt: null }
  t.strictSame(made, { id, ...fields, ...state })
  t.strictSame((await api.auth.listApiKeys()).items, [made])

  const provision = async () => outcome(await holderOf(key).on(api)('POST', '/join-key', {}))
  t.strictSame(await provision(), OK)
  await api.auth.revokeApiKey(id)
  t.strictSame(await provision(), [401, 'api_key_revoked'])
  const revocation = (await audit(api)).find(({ action }) => action === 'api_key.revoke')
  t.equal(revocation.actor, 'host')
})

t.test('they refuse what the routes refuse', async (t) => {
  const good = { name: 'n', role: 'provisioner' }
  for (const bad of [{ name: 7 }, { role: 'root' }, { ttl: 0 }, { groups: 'a' }, { scopes: 'a' }]) {
    await t.rejects(api.auth.createApiKey({ ...good, ...bad }), { code: 'invalid_field' })
  }
  await t.rejects(api.auth.createApiKey(), { statusCode: 422 })
  await t.rejects(api.auth.createApiKey({ ...good, group: 'depot' }), { code: 'unknown_field' })
  await t.rejects(api.auth.revokeApiKey('0123456789abcdef'), { code: 'api_key_not_found' })
  await t.rejects(api.auth.revokeApiKey(), { code: 'invalid_field' })
})

t.test("the guards take an admin's key, and no other", async (t) => {
  const revoked = await api.auth.createApiKey({ name: 'gone', role: 'admin' })
  await api.auth.revokeApiKey(revoked.id)
  const session = await signIn(api)
  for (const [caller, expected] of [
    [await holder('admin'), OK],
    [await holder('viewer'), FORBIDDEN],
    [await holder('provisioner'), FORBIDDEN],
    [await holder('checker'), FORBIDDEN],
    [holderOf(revoked.key), [401, 'api_key_revoked']],
    [holderOf(withWrongSecret(revoked.key)), [401, 'api_key_invalid']],
    [holderOf(await api.token(await api.create())), [401, 'invalid_credentials']],
    [holderOf(session.secret), [401, 'api_key_invalid']]
  ]) {
    for (const path of GUARDED) t.strictSame(await verdict(caller, api, path), expected, path)
  }
  for (const path of GUARDED) t.equal((await session.on(api)('GET', path)).status, 401, 'a session')
})

t.test('an app without the group has no such routes, and takes no key', async (t) => {
  const admin = await holder('admin')
  const byPassword = callerWith({ authorization: basic(ADMIN) })
  const session = await signIn(api)
  const host = await startHost(
    t,
    { routes: undefined, database: api.database },
    { after: guardedRoutes }
  )
  t.equal((await host.admin('GET', '/api-key')).status, 404)
  t.equal((await session.on(host)('GET', '/user')).status, 401, 'nor a session')
  for (const path of ['/user', ...GUARDED]) {
    t.strictSame(await verdict(admin, host, path), [401, 'invalid_credentials'], path)
    t.equal((await byPassword.on(host)('GET', path)).status, 200)
  }
})

t.test("a console without the group takes passwords, but no key or key's session", async (t) => {
  const key = await api.auth.createApiKey({ name: 'laptop', role: 'admin' })
  const routes = ['users', 'fleet', 'audit', 'console']
  const host = await startHost(t, { routes, database: api.database })
  t.strictSame(outcome(await (await signIn(host)).on(host)('GET', '/fleet')), OK)
  await t.rejects(signIn(host, key), /401/)
  t.equal((await (await signIn(api, key)).on(host)('GET', '/fleet')).status, 401)
})
