import { once } from 'node:events'
import { connect } from 'node:net'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import basicAuth from '@fastify/basic-auth'
import fastifyJwt from '@fastify/jwt'
import { EntitySchema, MikroORM, RequestContext } from '@mikro-orm/sqlite'
import Fastify from 'fastify'
import fleetAuth, { fleetAuthBodies } from 'fleet-auth'
import t from 'tap'
import { ADMIN, basic, bearer, createClient, MSGPACK, msgpack, outcome } from '../support/client.js'
import { freshDatabase, scratchFolder } from '../support/database.js'
import { SECOND, stopTimers } from '../support/clock.js'
import { countLogged, eventually, pluginOptions, SECRET, startHost } from '../support/host.js'
import { launch, ROOT } from '../support/server.js'

function guardedRoutes(app) {
  app.get('/mine', { onRequest: app.fleetAuth.requireAgent }, async (request) => request.agent)
  app.get('/admins-only', { preHandler: app.fleetAuth.requireAdmin }, async () => ({
    secret: true
  }))
}

/** What has to work in every kind of host. */
async function worksFully(t, api) {
  const user = await api.create({ 'agent-id': 'a1' })
  const token = await api.token(user)
  t.equal((await api.call('GET', '/mine', { auth: bearer(token) })).body.user, user.user)
  t.equal((await api.admin('GET', '/admins-only')).status, 200)
  t.strictSame(outcome(await api.call('GET', '/admins-only', { auth: basic(user) })), [
    401,
    'invalid_credentials'
  ])
  t.strictSame(outcome(await api.admin('PATCH', `/user/${user.user}`, { active: 'false' })), [
    422,
    'invalid_field'
  ])
  t.equal((await api.admin('POST', '/blacklist/token', { token })).status, 200)
  const refused = await api.call('GET', '/mine', { auth: bearer(token) })
  t.strictSame(
    [...outcome(refused), refused.headers['www-authenticate']],
    [401, 'token_revoked', 'Bearer realm="fleet-auth", error="invalid_token"']
  )
}

t.test('it adds app.fleetAuth and request.agent, and nothing else', async (t) => {
  const keysOf = (object) => {
    const keys = []
    for (const key in object) keys.push(key)
    return keys
  }
  async function observe(withPlugin) {
    const app = Fastify()
    t.teardown(() => app.close())
    if (withPlugin) await app.register(fleetAuth, await pluginOptions())
    app.post('/echo', async (request, reply) => ({
      body: request.body,
      keys: [...keysOf(request), ...keysOf(reply)]
    }))
    app.get('/fail', async () => {
      throw new Error('of the host')
    })
    const post = (type, payload) =>
      app.inject({ method: 'POST', url: '/echo', headers: { 'content-type': type }, payload })
    const { keys } = (await post('text/plain', 'x')).json()
    const replies = await Promise.all([
      post(MSGPACK, 'x'),
      post('application/json', ''),
      app.inject('/fail'),
      app.inject('/nowhere'),
      post('text/plain', 'x'.repeat(2e6))
    ])
    const routeTree = app.printRoutes({ includeHooks: true, commonPrefix: false })
    const [hostsOwnRoute] = routeTree.match(/\/fail.*\n.*/)
    return {
      keys: [...keysOf(app), ...keys],
      hooks: hostsOwnRoute.includes('•'),
      replies: replies.map(({ body, headers }) => [body, Object.keys(headers)])
    }
  }
  const environment = { ...process.env }
  const [bare, hosting] = [await observe(false), await observe(true)]
  t.strictSame(
    hosting.keys.filter((key) => !bare.keys.includes(key)),
    ['fleetAuth', 'agent']
  )
  t.strictSame([hosting.replies, hosting.hooks], [bare.replies, false])
  t.strictSame({ ...process.env }, environment)
})

t.test('only the default groups of routes are mounted, unless asked', async (t) => {
  const api = await startHost(t, { routes: undefined })
  for (const path of ['/verify', '/audit', '/.well-known/jwks.json', '/health', '/docs']) {
    t.equal((await api.admin('GET', path)).status, 404, path)
  }
  t.equal((await api.call('POST', '/oauth/token', { body: {} })).status, 404)
  t.ok(await api.token(await api.create()))
  const guardOnly = await startHost(t, { routes: [], admins: undefined })
  t.equal((await guardOnly.call('POST', '/session', { body: {} })).status, 404)
})

for (const when of ['before', 'after']) {
  t.test(
    `a host with its own @fastify/jwt and @fastify/basic-auth, registered ${when}`,
    async (t) => {
      const own = async (app) => {
        await app.register(fastifyJwt, { secret: 'of the host' })
        await app.register(basicAuth, {
          validate: async (name) => {
            if (name !== 'host') throw new Error('no')
          }
        })
        app.get('/host-jwt', async (request) => {
          await request.jwtVerify()
          return request.user
        })
        app.get('/host-basic', { onRequest: app.basicAuth }, async () => ({}))
      }
      const api = await startHost(
        t,
        {},
        {
          before: when === 'before' ? own : undefined,
          after: async (app) => {
            if (when === 'after') await own(app)
            guardedRoutes(app)
          }
        }
      )
      await worksFully(t, api)
      const hostToken = api.app.jwt.sign({ id: 7 })
      t.equal((await api.call('GET', '/host-jwt', { auth: bearer(hostToken) })).body.id, 7)
      t.strictSame(await api.statuses(hostToken), [401])
      t.strictSame(
        Object.keys(api.app.jwt).filter((key) => /fleet/i.test(key)),
        []
      )
      t.strictSame(
        [
          (await api.call('GET', '/host-basic', { auth: basic({ user: 'host', password: '' }) }))
            .status,
          (await api.admin('GET', '/host-basic')).status
        ],
        [200, 401]
      )
    }
  )
}

t.test(
  'a host with its own MessagePack parser, validator, serialiser, query parser and limits',
  async (t) => {
    const api = await startHost(
      t,
      {},
      {
        type: MSGPACK,
        fastify: {
          bodyLimit: 64,
          routerOptions: { querystringParser: () => ({ limit: ['odd'] }) },
          schemaErrorFormatter: () => new Error('of the host')
        },
        before(app) {
          app.addContentTypeParser(MSGPACK, { parseAs: 'buffer' }, async () => ({
            parsedBy: 'host'
          }))
          app.setValidatorCompiler(() => {
            throw new Error('not a schema of this host')
          })
          app.setSerializerCompiler(() => {
            throw new Error('not a schema of this host')
          })
          app.addHook('preSerialization', async (_request, _reply, payload) =>
            payload.user ? payload : { wrapped: payload }
          )
        },
        after(app) {
          guardedRoutes(app)
          app.post('/echo', async (request) => request.body)
        }
      }
    )
    await worksFully(t, api)
    t.equal((await api.admin('GET', '/user?limit=1')).body.length, 1)
    t.strictSame((await api.call('POST', '/echo', { raw: msgpack.pack({}) })).body, {
      wrapped: { parsedBy: 'host' }
    })
  }
)

t.test(
  'a host whose error handler answers 200 to everything, with a slow onSend hook',
  async (t) => {
    let reached = 0
    const api = await startHost(
      t,
      {},
      {
        before(app) {
          app.setErrorHandler((error, _request, reply) =>
            reply.code(200).send({ swallowed: error.message })
          )
          app.addHook('onSend', () => new Promise((resolve) => setTimeout(resolve, 5)))
          app.addHook('onRequest', async (request) => {
            if (request.headers['x-limited']) {
              throw Object.assign(new Error('limited'), { statusCode: 429 })
            }
          })
        },
        after(app) {
          guardedRoutes(app)
          app.post('/hook', { onRequest: app.fleetAuth.requireAgent }, async () => ++reached)
          app.get('/by-hand', async (request, reply) => {
            await app.fleetAuth.requireAgent(request, reply)
            return ++reached
          })
        }
      }
    )
    await worksFully(t, api)
    t.strictSame(
      [
        (await api.call('POST', '/hook', { body: {} })).status,
        (await api.call('GET', '/by-hand')).status,
        reached
      ],
      [401, 401, 0]
    )
    t.strictSame(
      (await api.call('POST', '/session', { headers: { 'x-limited': '1' } })).body,
      { swallowed: 'limited' },
      "the host's own errors stay the host's"
    )
  }
)

t.test(
  'a guard settles, and lets nothing through, where the client leaves before the refusal',
  async (t) => {
    const happened = []
    const api = await startHost(
      t,
      {},
      {
        before(app) {
          app.addHook('onSend', async () => {
            await sleep(20)
            happened.push('sent')
          })
        },
        after(app) {
          app.get(
            '/x',
            {
              onRequest: (request, reply) =>
                app.fleetAuth.requireAdmin(request, reply).finally(() => happened.push('settled'))
            },
            async () => happened.push('reached')
          )
        }
      }
    )
    const clock = stopTimers(t)
    const accepted = once(api.app.server, 'connection')
    const client = connect(new URL(api.url).port, '127.0.0.1')
    const authorization = basic({ user: 'a', password: 'b' })
    client.write(`GET /x HTTP/1.1\r\nHost: x\r\nAuthorization: ${authorization}\r\n\r\n`)
    const [socket] = await accepted
    await eventually(() => countLogged(api, 'login refused') > 0)
    client.destroy()
    await eventually(() => socket.closed)
    clock.tick(SECOND)
    await eventually(() => happened.length >= 2)
    await sleep(100)
    t.strictSame(happened.sort(), ['sent', 'settled'])
  }
)

t.test("a host's hook keeps its own refusal, and logLevel quiets the plugin alone", async (t) => {
  const api = await startHost(
    t,
    { logLevel: 'silent' },
    {
      before(app) {
        app.addHook('onRequest', async (request, reply) => {
          if (request.headers['x-deny']) {
            reply.code(403)
            throw new Error('denied')
          }
        })
      }
    }
  )
  t.equal((await api.login(await api.create(), { headers: { 'x-deny': '1' } })).status, 403)
  t.strictSame(
    api.logs.filter(({ msg }) => !msg.startsWith('Server listening')),
    []
  )
  t.equal(api.app.log.level, 'trace')
})

t.test('a host with its own MikroORM, a request context and MIKRO_ORM_* variables', async (t) => {
  const hostDatabase = join(scratchFolder(), 'host.db')
  Object.assign(process.env, { MIKRO_ORM_DB_NAME: hostDatabase, MIKRO_ORM_COLORS: 'false' })
  t.teardown(() => {
    delete process.env.MIKRO_ORM_DB_NAME
  })
  const User = new EntitySchema({
    name: 'User',
    properties: { id: { type: 'number', primary: true } }
  })
  const orm = await MikroORM.init({ entities: [User] })
  t.teardown(() => orm.close())
  await orm.schema.createSchema()

  const api = await startHost(
    t,
    {},
    {
      before(app) {
        app.addHook('onRequest', (_request, _reply, done) => RequestContext.create(orm.em, done))
      },
      after(app) {
        guardedRoutes(app)
        app.get('/both', async () =>
          orm.em.transactional(async (em) => ({
            ...(await app.fleetAuth.createUser()),
            hostUsers: await em.count(User)
          }))
        )
      }
    }
  )
  await worksFully(t, api)
  const made = (await api.call('GET', '/both')).body
  t.strictSame([made.hostUsers, (await api.login(made)).status], [0, 200])
  t.strictSame(
    await orm.em.fork().execute("select name from sqlite_master where name like 'fleet%'"),
    []
  )
  t.equal(process.env.MIKRO_ORM_COLORS, 'false')
})

t.test('two instances in sibling scopes stay apart', async (t) => {
  const app = Fastify({ forceCloseConnections: true })
  t.teardown(() => app.close())
  for (const prefix of ['/one', '/two']) {
    await app.register(
      async (scope) => {
        await scope.register(fleetAuth, await pluginOptions())
        guardedRoutes(scope)
      },
      { prefix }
    )
  }
  const origin = await app.listen({ host: '127.0.0.1', port: 0 })
  const [one, two] = [createClient(`${origin}/one`), createClient(`${origin}/two`)]
  const fields = { 'user-name': 'twin', password: 'the same password' }
  const [first, second] = [
    await one.token(await one.create(fields)),
    await two.token(await two.create(fields))
  ]
  t.strictSame(
    [await one.statuses(first, second), await two.statuses(first, second)],
    [
      [200, 401],
      [401, 200]
    ]
  )
  await worksFully(t, two)
  t.equal(app.hasDecorator('fleetAuth'), false)
})

t.test('app.close() leaves nothing that keeps a process alive, and no .env is read', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, '.env'), 'MIKRO_ORM_DB_NAME=elsewhere.db\n')
  const options = {
    secret: SECRET,
    admins: { [ADMIN.user]: ADMIN.password },
    database: await freshDatabase()
  }
  const quotedPath = (path) => JSON.stringify(join(ROOT, path))
  const script = `
    const { default: Fastify } = await import(${quotedPath('node_modules/fastify/fastify.js')})
    const app = Fastify()
    await app.register(import(${quotedPath('dist/index.js')}), ${JSON.stringify(options)})
    await app.fleetAuth.banUser((await app.fleetAuth.createUser({ password: 'a chosen one' })).user)
    await app.fleetAuth.listUsers()
    await app.close()
    await new Promise((resolve) => setTimeout(resolve, 50))
    await new Promise(setImmediate)
    const left = process.getActiveResourcesInfo().filter((kind) => /Timeout|TCP/.test(kind))
    const fromDotEnv = Object.keys(process.env).filter((name) => name.startsWith('MIKRO'))
    console.log(JSON.stringify([left, fromDotEnv]))`
  const { code, stdout, stderr } = await launch(
    process.execPath,
    ['--input-type=module', '-e', script],
    { cwd, timeout: 30_000 }
  ).exited
  t.strictSame([code, stdout, stderr], [0, '[[],[]]\n', ''])
})

t.test('bad options fail at boot, by name, and without the value', async (t) => {
  const cases = [
    ['secret', undefined],
    ['secret', 'short MARKER'],
    ['secret', 64],
    ['database', ''],
    ['database', 'mysql://me:MARKER@localhost/db'],
    ['database', 'postgres://me:MARKER@localhost:no/db'],
    ['database', 'postgres://me:MARKER@localhost'],
    ['database', '"postgres://me:MARKER@localhost/db"'],
    ['database', ' postgres://me:MARKER@localhost/db'],
    ['admins', undefined],
    ['admins', ['MARKER']],
    ['admins', { a: 'MARKER' }],
    ['admins', { 'a:MARKER': 'long enough' }],
    ['admins', { a: '$2b$12$MARKER' }],
    ['tokenTtl', '1 hour'],
    ['tokenTtl', 0],
    ['purgeInterval', '30d'],
    ['routes', ['sessions']],
    ['routes', 'session'],
    ['prefix', 'auth'],
    ['issuer', ''],
    ['guessLimit', 0],
    ['verifyKeys', 'MARKER'],
    ['privateKey', 'MARKER'],
    ['tokenTTL', '1h'],
    ['isuer', 'x'],
    ['route', []],
    ['jwtSecret', 'MARKER'],
    ['CACHE_SIZE', 5]
  ]
  for (const [option, value] of cases) {
    const error = await startHost(t, { database: ':memory:', [option]: value }).then(
      () => new Error('it started'),
      (error) => error
    )
    t.strictSame(
      [error.message.startsWith(`fleet-auth: option "${option}" `), error.stack.includes('MARKER')],
      [true, false],
      error.message
    )
  }
})

t.test("options that are meant for a host's other plugins stop no boot", async (t) => {
  const api = await startHost(t, { skipOverride: true, trustProxy: undefined, mailer: 'MARKER' })
  t.ok(await api.create())
  t.strictSame(
    api.logs.filter(({ level, options }) => level === 40 && options).map(({ options }) => options),
    [['mailer']]
  )
})

t.test("a host's own knex keeps its escapes", async (t) => {
  const script = `
    const { default: knex } = await import('knex')
    const before = knex.Client.prototype.query
    const app = (await import('fastify')).default()
    await app.register(import('fleet-auth'), ${JSON.stringify(await pluginOptions())})
    await app.fleetAuth.createUser()
    console.log(knex.Client.prototype.query === before)
    await app.close()`
  const run = launch(process.execPath, ['--input-type=module', '-e', script], { cwd: ROOT })
  t.equal((await run.exited).stdout, 'true\n')
})

t.test("fleetAuthBodies reads MessagePack and JSON in one of a host's scopes", async (t) => {
  const api = await startHost(
    t,
    {},
    {
      async after(app) {
        app.post('/outside', async () => ({}))
        await app.register(async (scope) => {
          await scope.register(fleetAuthBodies)
          scope.post('/echo', async ({ body }) => ({ body }))
        })
      }
    }
  )
  const post = (type, raw, path = '/echo') =>
    api.call('POST', path, { raw, headers: { 'content-type': type } })
  const large = { report: 'x'.repeat(100_000) }
  t.strictSame((await post(MSGPACK, msgpack.pack(large))).body, { body: large })
  t.strictSame((await post('application/x-msgpack; v=5', msgpack.pack([1]))).body, { body: [1] })
  t.strictSame((await post('application/json', '')).body, { body: {} })
  t.strictSame((await post('text/plain', 'kept')).body, { body: 'kept' })
  for (const raw of ['{', '{"a":[{"__proto__":{}}]}', '{"constructor":{"prototype":{}}}']) {
    t.match(await post('application/json', raw), { status: 400, body: { code: 'malformed_body' } })
  }
  t.equal((await post(MSGPACK, msgpack.pack({}), '/outside')).status, 415)
})
