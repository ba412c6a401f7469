import { once } from 'node:events'
import { request } from 'node:http'
import t from '../support/tap.js'
import { rerouteProxyCheck } from '../../dist/server/proxies.js'
import { bearer, outcome } from '../support/client.js'
import { OK } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const LACKS = [403, 'insufficient_scope']
const LONG = 'x'.repeat(300)
const SCOPES = ['read', 'a.b:*/*', '50%25', 'q?r#s', LONG]

/** Sends the path as it is. A URL would resolve its dots first. */
async function statusOf({ origin }, path, token) {
  const sent = request(origin, { path, headers: { authorization: bearer(token) } }).end()
  const [response] = await once(sent, 'response')
  return response.resume().statusCode
}

async function tokenWith(api, scopes) {
  return api.token(await api.create({ scopes }))
}

t.test('/require/:scope goes by its one segment, decoded once', async (t) => {
  const api = await startHost(t, { prefix: '/require' })
  const token = await tokenWith(api, SCOPES)
  const status = (rest) => statusOf(api, `/require/require/${rest}`, token)
  for (const scope of SCOPES.map(encodeURIComponent)) {
    for (const rest of ['', '/', '/write', '/../write', '?scope=write', '/a/b?c=/d']) {
      t.equal(await status(scope + rest), 200, scope.slice(0, 20) + rest)
    }
  }
  for (const path of [
    ...['write', 'Read', 'rea', 'reads', 'read%20read', 'read%00', '%2572ead', '50%25', '*'],
    ...['write/../read', 'write/read', 'write/%2E%2E/read', 'write?/read', 'read%2F', 'a.b:*/*'],
    ...['', '/read', './read', '../require/read', 'read;x', '%0D%0A%22']
  ]) {
    t.equal(await status(path), 403, path)
  }
  t.equal(await statusOf(api, 'http://read/require/require/write/read', token), 403)
  t.equal(await statusOf(api, 'http://write/require/require/read/write', token), 200)
})

t.test('it answers any method with the four headers, and 403 follows 401', async (t) => {
  const api = await startHost(t)
  const user = await api.create({ 'user-name': 'zoë', group: 'a b', scopes: ['read', 'x/y'] })
  const auth = bearer(await api.token(user))
  const badBody = { auth, raw: '{', headers: { 'content-type': 'no type' } }
  for (const method of api.app.supportedMethods) {
    const { headers } = await api.call(method, '/require/read/a', badBody)
    t.strictSame(
      ['user', 'agent-id', 'group', 'scope'].map((name) => headers[`x-auth-${name}`]),
      ['zo%C3%AB', '', 'a%20b', 'read x/y'],
      method
    )
    t.equal((await api.call(method, '/require/write', badBody)).status, 403, method)
  }
  const refused = await api.call('GET', '/require/write', { auth })
  t.strictSame(
    [outcome(refused), refused.headers['www-authenticate'], refused.headers['x-auth-user']],
    [LACKS, 'Bearer realm="fleet-auth", error="insufficient_scope", scope="write"', undefined]
  )
  t.strictSame(outcome(await api.call('GET', '/require/write')), [401, 'token_missing'])
  await api.auth.banUser('zoë')
  t.strictSame(outcome(await api.call('GET', '/require/write', { auth })), [401, 'token_revoked'])
})

t.test("a host's lenient router does not move the demand", async (t) => {
  const routerOptions = { ignoreTrailingSlash: true, ignoreDuplicateSlashes: true }
  const api = await startHost(t, { prefix: '/auth' }, { fastify: { routerOptions } })
  const token = await tokenWith(api, ['read'])
  t.equal(await statusOf(api, '//auth//require/read/', token), 200)
  t.equal(await statusOf(api, '//auth//require/write/read', token), 403)
  t.equal(await statusOf(api, '/auth/require//read', token), 403)
})

t.test('the server ignores a bad escape after the scope', async (t) => {
  const frameworkErrors = (_error, request, reply) =>
    rerouteProxyCheck(request, reply) || reply.code(400).send()
  const api = await startHost(t, {}, { fastify: { frameworkErrors } })
  const token = await tokenWith(api, ['read'])
  const paths = ['read/%ff', 'write/%ff', '%ff', '%ff/read', '/read/%ff']
  const statuses = await Promise.all(paths.map((path) => statusOf(api, `/require/${path}`, token)))
  t.strictSame(statuses, [200, 403, 400, 400, 403])
})

t.test('requireScope needs all of its scopes, and the handler runs only then', async (t) => {
  const ran = []
  const after = (app) => {
    app.setErrorHandler((_error, _request, reply) => reply.send('swallowed'))
    app.get(
      '/both',
      { onRequest: app.fleetAuth.requireScope('read', 'write') },
      async (request) => {
        ran.push(request.agent.scopes)
        return {}
      }
    )
  }
  const api = await startHost(t, {}, { after })
  const callWith = async (scopes) =>
    api.call('GET', '/both', { auth: bearer(await tokenWith(api, scopes)) })
  t.strictSame(outcome(await callWith(['write', 'more', 'read'])), OK)
  t.strictSame(outcome(await callWith([])), LACKS)
  const refused = await callWith(['read', 'writer'])
  t.strictSame(
    [outcome(refused), refused.body.message],
    [LACKS, 'The token lacks the scope write.']
  )
  t.match(refused.headers['www-authenticate'], 'scope="read write"')
  t.strictSame(outcome(await api.call('GET', '/both')), [401, 'token_missing'])
  t.strictSame(ran, [['more', 'read', 'write']])

  for (const scopes of [[], [''], ['read write'], [['read']], [undefined]]) {
    t.throws(() => api.auth.requireScope(...scopes), /requireScope/, JSON.stringify(scopes))
  }
})
