import t from '../support/tap.js'
import { assumeStrippedPath, rerouteProxyCheck } from '../../dist/server/proxies.js'
import { bearer, outcome } from '../support/client.js'
import { startHost } from '../support/host.js'

const identityIn = ({ headers }) =>
  ['user', 'agent-id', 'group', 'scope'].map((name) => headers[`x-auth-${name}`])

async function checker(api, fields = { 'user-name': 'zoë' }) {
  const auth = bearer(await api.token(await api.create(fields)))
  return (path, method = 'GET', more) => api.call(method, path, { auth, ...more })
}

const IN_FULL = ['zo%C3%AB', '', '', '']
const BRIEFLY = ['zo%C3%AB', undefined, undefined, undefined]

t.test('/verify/ sends all four headers, whatever the method, body and path', async (t) => {
  const api = await startHost(t, { prefix: '/auth' })
  const check = await checker(api)
  const paths = ['', '/', 'a/b?c=%', '?a', '*', ':a;b', '%2F%00%25', 'a/'.repeat(4000)]
  for (const path of paths) {
    t.strictSame(identityIn(await check(`/verify/${path}`)), IN_FULL, path.slice(0, 20))
  }
  const badBody = { raw: '{', headers: { 'content-type': 'no type' } }
  for (const method of api.app.supportedMethods) {
    t.strictSame(identityIn(await check('/verify/a', method, badBody)), IN_FULL, method)
  }
  t.strictSame(identityIn(await check('/verify')), BRIEFLY)

  const withId = await checker(api, { 'user-name': 'n1', 'agent-id': 'a b/é' })
  t.strictSame(identityIn(await withId('/verify/')), ['n1', 'a%20b%2F%C3%A9', '', ''])

  t.strictSame(outcome(await api.call('POST', '/verify/a')), [401, 'token_missing'])
  await api.admin('POST', '/blacklist/user', { user: 'zoë' })
  t.strictSame(outcome(await check('/verify/a')), [401, 'token_revoked'])
})

t.test('each group mounts only its own routes', async (t) => {
  const expected = { verify: [200, 404, 404], proxy: [404, 200, 200] }
  for (const [group, statuses] of Object.entries(expected)) {
    const check = await checker(await startHost(t, { routes: ['session', 'users', group] }))
    const replies = await Promise.all(['/verify', '/verify/', '/verify/a'].map((at) => check(at)))
    const found = replies.map(({ status }) => status)
    t.strictSame(found, statuses, group)
  }
})

t.test('a host that ignores trailing slashes still tells the two apart', async (t) => {
  const fastify = { routerOptions: { ignoreTrailingSlash: true } }
  const check = await checker(await startHost(t, {}, { fastify }))
  t.strictSame(identityIn(await check('/verify/?a')), IN_FULL)
  t.strictSame(identityIn(await check('/verify/a/')), IN_FULL)
  t.strictSame(identityIn(await check('/verify?a=/')), BRIEFLY)
})

t.test('a bad percent escape in the guarded path does not decide the check', async (t) => {
  function frameworkErrors(error, request, reply) {
    if (!rerouteProxyCheck(request, reply)) reply.send(error)
  }
  const api = await startHost(t, {}, { fastify: { frameworkErrors } })
  const check = await checker(api)
  for (const path of ['%', '%zz', 'caf%E9']) {
    t.strictSame(identityIn(await check(`/verify/${path}`, 'POST')), IN_FULL, path)
  }
  t.strictSame(outcome(await api.call('GET', '/verify/%')), [401, 'token_missing'])
  t.equal((await check('/user/%')).status, 400)
})

async function linkReader(api) {
  await Promise.all([api.create(), api.create()])
  return async (headers) => {
    const reply = await api.admin('GET', '/user?limit=1', undefined, { headers })
    return reply.headers.link.slice(1, reply.headers.link.indexOf('?'))
  }
}

t.test('Link is a path from the root, with the prefix that a proxy stripped', async (t) => {
  const linkWith = await linkReader(await startHost(t, { prefix: '/auth' }))
  const pathWith = (prefix) => linkWith({ 'x-forwarded-prefix': prefix })
  t.equal(await linkWith({ 'x-forwarded-for': '192.0.2.1' }), '/auth/user')
  t.equal(await pathWith('/edge/'), '/edge/auth/user')
  t.equal(await pathWith('/a, /b'), '/a/b/auth/user')
  t.equal(await pathWith('/auth'), '/auth/user', 'a prefix that was left in place')
  for (const bad of ['/', 'a', '//a.invalid', '/\\a', '/a>; rel="x"', '/a?b', '/a/%2E.', '/é']) {
    t.equal(await pathWith(bad), '/auth/user', bad)
  }
})

t.test("the server's own path stands in for a proxy that names no prefix", async (t) => {
  const before = (app) => assumeStrippedPath(app, '/edge')
  const linkWith = await linkReader(await startHost(t, {}, { before }))
  const forwarded = { 'x-forwarded-for': '192.0.2.1' }
  t.equal(await linkWith({}), '/user')
  t.equal(await linkWith(forwarded), '/edge/user')
  t.equal(await linkWith({ ...forwarded, 'x-forwarded-prefix': '/other' }), '/other/user')
})
