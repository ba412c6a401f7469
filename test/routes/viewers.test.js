import t from '../support/tap.js'
import { ADMIN, basic, createClient, outcome } from '../support/client.js'
import { audit, OK, summary } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const VIEWER = { user: 'auditor', password: 'a viewer password' }
const FORBIDDEN = [403, 'forbidden']
const NEW_ROUTES = [
  ...['PUT /user/n1', 'POST /join-key', 'POST /join-key/some-id/revoke', 'POST /fleet/update'],
  ...['POST /fleet/ban', 'POST /fleet/unban', 'POST /fleet/end-tokens', 'POST /fleet/delete']
]

function guardedRoutes(app) {
  app.get('/required', { onRequest: app.fleetAuth.requireAdmin }, async () => ({}))
  app.get('/authenticated', { onRequest: app.fleetAuth.authenticateAdmin }, async () => ({}))
}
const options = { viewers: { [VIEWER.user]: VIEWER.password }, guessLimit: 1000 }
const api = await startHost(t, options, { after: guardedRoutes })
const viewer = createClient(api.url, { admin: VIEWER })
const agent = await api.create({ 'user-name': 'n1' })

t.jobs = 4

t.test('a viewer reads all that an admin reads', async (t) => {
  for (const path of ['/user', '/user/n1', '/audit', '/blacklist/token', '/join-key', '/fleet']) {
    t.strictSame(outcome(await viewer.admin('GET', path)), OK, path)
  }
  t.strictSame([(await summary(viewer)).role, (await summary(api)).role], ['viewer', 'admin'])
})

t.test('a viewer changes nothing, and its body is not even read', async (t) => {
  const before = await audit(api)
  for (const line of [
    ...['POST /user', 'PATCH /user/n1', 'DELETE /user/n1', 'POST /user/n1/password'],
    ...['DELETE /user/n1/tokens', 'POST /blacklist/user', 'POST /blacklist/token', ...NEW_ROUTES]
  ]) {
    const [method, path] = line.split(' ')
    const raw = method === 'DELETE' ? undefined : '{'
    t.strictSame(outcome(await viewer.admin(method, path, undefined, { raw })), FORBIDDEN, line)
  }
  t.strictSame(await audit(api), before)
})

t.test("a viewer is no admin to the host's routes, and no agent", async (t) => {
  for (const path of ['/required', '/authenticated']) {
    const replies = [await viewer.admin('GET', path), await api.admin('GET', path)]
    t.strictSame([replies[0].status, replies[1].status], [403, 200], path)
  }
  t.equal((await api.login(VIEWER)).status, 401)
})

t.test('the new routes look at the type, then at the credentials', async (t) => {
  const strangers = [undefined, basic(agent), basic({ ...VIEWER, password: 'wrong horse' })]
  await Promise.all(
    [...NEW_ROUTES, 'GET /fleet', 'GET /join-key'].map(async (line) => {
      const [method, path] = line.split(' ')
      const raw = method === 'GET' ? undefined : '{'
      for (const auth of strangers) {
        t.equal((await api.call(method, path, { auth, raw })).status, 401, line)
      }
      if (method === 'GET') return
      const headers = { 'content-type': 'text/plain' }
      t.equal((await api.call(method, path, { raw, headers })).status, 415, line)
      t.equal((await api.admin(method, path, undefined, { raw })).status, 400, line)
    })
  )
})

t.test('no name is both an admin and a viewer', async (t) => {
  const viewers = { [ADMIN.user]: VIEWER.password }
  await t.rejects(startHost(t, { viewers, database: ':memory:' }), { option: 'viewers' })
})

t.test('a host gets the new routes only by naming their group', async (t) => {
  for (const [routes, expected] of [
    [undefined, [404, 404, 404, 404]],
    [['join'], [404, 404, 404, 401]],
    [['fleet'], [200, 200, 201, 404]]
  ]) {
    const host = await startHost(t, { routes, database: ':memory:' })
    const replies = await Promise.all([
      host.admin('GET', '/fleet'),
      host.admin('POST', '/join-key', {}),
      host.admin('PUT', '/user/n1', {}),
      host.join('nonsense')
    ])
    t.strictSame(
      replies.map(({ status }) => status),
      expected,
      String(routes)
    )
  }
})
