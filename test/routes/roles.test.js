// Every kind of caller on every route of the server's OpenAPI document.
import t from '../support/tap.js'
import { callerWith, holderOf, makeApiKey, signIn, VIEWER } from '../support/api-keys.js'
import { ADMIN, basic } from '../support/client.js'
import { startHost } from '../support/host.js'
import { startServerHere } from '../support/server-here.js'

const BY_PASSWORD = ['admin', "admin's session"]
const ADMINS = [...BY_PASSWORD, 'admin key', "admin key's session"]
const READERS = [...ADMINS, 'viewer', "viewer's session", 'viewer key', "viewer key's session"]
const PROVISIONERS = [...ADMINS, 'provisioner key']
const STAFF = [...READERS, 'provisioner key', 'checker key']
const EVERYONE = [...STAFF, 'agent', 'token', 'join key', 'nobody']

/** Other staff get 403 here, and everyone else 401. */
const ADMINS_ROUTES = {
  'GET /user': READERS,
  'POST /user': ADMINS,
  'GET /user/{username}': READERS,
  'PUT /user/{username}': ADMINS,
  'PATCH /user/{username}': ADMINS,
  'DELETE /user/{username}': ADMINS,
  'POST /user/{username}/password': ADMINS,
  'DELETE /user/{username}/tokens': ADMINS,
  'POST /blacklist/user': ADMINS,
  'POST /blacklist/token': ADMINS,
  'GET /blacklist/token': READERS,
  'GET /audit': READERS,
  'GET /fleet': READERS,
  'POST /fleet/ban': ADMINS,
  'POST /fleet/unban': ADMINS,
  'POST /fleet/update': ADMINS,
  'POST /fleet/end-tokens': ADMINS,
  'POST /fleet/delete': ADMINS,
  'GET /join-key': READERS,
  'POST /join-key': PROVISIONERS,
  'POST /join-key/{id}/revoke': PROVISIONERS,
  'GET /api-key': READERS,
  'POST /api-key': BY_PASSWORD,
  'POST /api-key/{id}/revoke': ADMINS,
  'GET /trust': READERS,
  'GET /trust/{name}': READERS,
  'PUT /trust/{name}': ADMINS,
  'DELETE /trust/{name}': ADMINS,
  'POST /checker': [...ADMINS, 'checker key']
}

/** Everyone else gets 401 here. */
const OTHER_ROUTES = {
  'POST /session': ['agent'],
  'POST /password': ['agent'],
  'POST /join': ['join key'],
  'POST /oauth/token': ['agent'],
  'POST /oauth/introspect': ['agent'],
  'POST /oauth/revoke': ['agent'],
  'GET /verify': ['token'],
  'GET /verify/': ['token'],
  'GET /require/{scope}': ['token'],
  'GET /.well-known/jwks.json': EVERYONE,
  'GET /.well-known/openid-configuration': EVERYONE,
  'GET /.well-known/oauth-authorization-server': EVERYONE,
  'GET /health': EVERYONE,
  'GET /ready': EVERYONE,
  'GET /ca.pem': EVERYONE,
  'GET /agent.mjs': EVERYONE,
  'GET /join.sh': EVERYONE
}

const server = await startServerHere(t, {
  VIEWERS: `${VIEWER.user}:${VIEWER.password}`,
  SERVER_URL: 'https://localhost',
  GUESS_LIMIT: '1000'
})
const keys = {}
for (const role of ['admin', 'viewer', 'provisioner', 'checker']) {
  keys[role] = await makeApiKey(server, role)
}
const joinKey = await server.joinKey({ scopes: ['read'], uses: 10 })
const agent = (await server.join(joinKey.key)).body
const provisioned = (await keys.provisioner.on(server)('POST', '/join-key', {})).body

const CALLERS = {
  admin: callerWith({ authorization: basic(ADMIN) }),
  viewer: callerWith({ authorization: basic(VIEWER) }),
  'admin key': keys.admin,
  'viewer key': keys.viewer,
  'provisioner key': keys.provisioner,
  'checker key': keys.checker,
  "admin's session": await signIn(server, ADMIN),
  "viewer's session": await signIn(server, VIEWER),
  "admin key's session": await signIn(server, keys.admin),
  "viewer key's session": await signIn(server, keys.viewer),
  agent: callerWith({ authorization: basic(agent) }),
  token: holderOf(await server.token(agent)),
  'join key': holderOf(joinKey.key),
  nobody: callerWith({})
}

const { paths } = (await server.call('GET', '/openapi.json')).body
const documented = Object.entries(paths).flatMap(([path, methods]) =>
  Object.keys(methods).map((method) => `${method.toUpperCase()} ${path}`)
)

/** Well-formed as far as a route looks before it judges its caller. */
function requestFor(path) {
  if (path === '/oauth/token') return { form: { grant_type: 'client_credentials' } }
  if (path.startsWith('/oauth/')) return { form: { token: 'no token' } }
  return path === '/password' ? { body: { password: agent.password } } : {}
}

/** By caller: the status of a refusal, or else 'let in'. */
async function verdictsOn(route) {
  const [method, template] = route.split(' ')
  const values = { username: 'n1', name: 'ci', id: provisioned.id, scope: 'read' }
  const path = template.replace(/\{(\w+)\}/, (_, name) => values[name])
  const verdicts = await Promise.all(
    Object.entries(CALLERS).map(async ([name, caller]) => {
      const { status } = await caller.on(server)(method, path, undefined, requestFor(path))
      const isRefused = [401, 403, 405, 415, 429].includes(status) || status >= 500
      return [name, isRefused ? status : 'let in']
    })
  )
  return Object.fromEntries(verdicts)
}

function expected(allowed, known = []) {
  const refusalOf = (name) => (known.includes(name) ? 403 : 401)
  return Object.fromEntries(
    EVERYONE.map((name) => [name, allowed.includes(name) ? 'let in' : refusalOf(name)])
  )
}

t.test('the tables have every route of the document, and no other', async (t) => {
  t.strictSame(Object.keys({ ...ADMINS_ROUTES, ...OTHER_ROUTES }).sort(), documented.sort())
})

t.test("each of the admins' routes lets in its roles alone", async (t) => {
  for (const [route, allowed] of Object.entries(ADMINS_ROUTES)) {
    t.strictSame(await verdictsOn(route), expected(allowed, STAFF), route)
  }
})

t.test('HEAD is judged as GET is', async (t) => {
  for (const route of Object.keys(ADMINS_ROUTES).filter((route) => route.startsWith('GET'))) {
    const head = route.replace('GET', 'HEAD')
    t.strictSame(await verdictsOn(head), expected(ADMINS_ROUTES[route], STAFF), head)
  }
})

t.test('no key or session counts on any other route', async (t) => {
  for (const [route, allowed] of Object.entries(OTHER_ROUTES)) {
    t.strictSame(await verdictsOn(route), expected(allowed), route)
  }
})

t.test('the document names the same roles', async (t) => {
  for (const [route, allowed] of Object.entries(ADMINS_ROUTES)) {
    const [method, path] = route.split(' ')
    const roles = new Set(allowed.map((name) => /^\w+/.exec(name)[0]))
    t.strictSame(paths[path][method.toLowerCase()]['x-roles'].sort(), [...roles].sort(), route)
  }
})

t.test('a route that names no role is closed, also to an admin', async (t) => {
  const forgetRoles = (app) =>
    app.addHook('onRoute', (route) => {
      if (route.url === '/audit') route.schema = { ...route.schema, 'x-roles': undefined }
    })
  const host = await startHost(t, {}, { before: forgetRoles })
  for (const caller of [CALLERS.admin, await makeApiKey(host, 'admin'), await signIn(host)]) {
    const call = caller.on(host)
    t.strictSame(
      [(await call('GET', '/audit')).status, (await call('GET', '/user')).status],
      [403, 200]
    )
  }
})
