import { setTimeout as sleep } from 'node:timers/promises'
import auth from '@fastify/auth'
import rateLimit from '@fastify/rate-limit'
import swagger from '@fastify/swagger'
import { Validator } from '@seriousme/openapi-schema-validator'
import {
  jsonSchemaTransform,
  serializerCompiler,
  validatorCompiler
} from 'fastify-type-provider-zod'
import t from 'tap'
import { z } from 'zod'
import { ADMIN, basic, bearer } from '../support/client.js'
import { sql } from '../support/database.js'
import { startHost } from '../support/host.js'

const info = { title: 'a host', version: '1' }
const DOCUMENTS = {
  'Swagger 2': { swagger: { info } },
  'OpenAPI 3.0': { openapi: { info } },
  'OpenAPI 3.1, with HEAD routes': { openapi: { openapi: '3.1.0', info }, exposeHeadRoutes: true },
  'OpenAPI 3.0 from Zod': { openapi: { info }, transform: jsonSchemaTransform }
}

for (const [kind, options] of Object.entries(DOCUMENTS)) {
  t.test(`a host's own document builds and validates: ${kind}`, async (t) => {
    const body = options.transform ? z.object({ a: z.string() }) : { type: 'object' }
    const api = await startHost(
      t,
      { prefix: '/auth' },
      {
        async before(app) {
          if (options.transform) {
            app.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler)
          }
          await app.register(swagger, options)
        },
        after: (app) => {
          app.post('/mine', { schema: { operationId: 'createUser', body } }, async () => ({}))
        }
      }
    )
    const document = JSON.parse(JSON.stringify(api.app.swagger()))
    t.strictSame(await new Validator().validate(structuredClone(document)), { valid: true })
    t.ok(document.paths['/mine'].post && document.paths['/auth/session'].post)
    t.equal(JSON.stringify(document).match(/"createUser"/g).length, 1, 'no id is there twice')
    t.ok(await api.token(await api.create()))
  })
}

t.test("@fastify/rate-limit's errors look on our routes as on the host's own", async (t) => {
  const builders = [
    undefined,
    () => ({ statusCode: 429, wait: true }),
    () => Object.assign(new Error('of the host'), { statusCode: 500 })
  ]
  for (const errorResponseBuilder of builders) {
    const api = await startHost(
      t,
      {},
      {
        before: (app) =>
          app.register(rateLimit, { max: 0, timeWindow: '1 hour', errorResponseBuilder }),
        after: (app) => {
          app.post('/mine', async () => ({}))
        }
      }
    )
    const answer = async (path) => {
      const { status, body } = await api.call('POST', path, { body: {} })
      return [status, body]
    }
    const own = await answer('/mine')
    t.ok(own[0] >= 429 && Object.keys(own[1]).length > 1)
    for (const path of ['/session', '/user', '/oauth/token']) {
      t.strictSame(await answer(path), own, path)
    }
  }
})

for (const order of [
  ['Agent', 'Admin'],
  ['Admin', 'Agent']
]) {
  t.test(`with @fastify/auth: ${order.join(' or ')}`, async (t) => {
    const api = await startHost(
      t,
      { guessLimit: 1 },
      {
        before: (app) => app.register(auth),
        after(app) {
          const onRequest = app.auth(order.map((who) => app.fleetAuth[`authenticate${who}`]))
          app.get('/either', { onRequest }, async ({ agent }) => ({
            user: agent?.user ?? 'an admin'
          }))
        }
      }
    )
    const either = (auth) => api.call('GET', '/either', { auth })
    const user = await api.create()
    const token = await api.token(user)
    t.strictSame((await either(bearer(token))).body, { user: user.user })
    t.strictSame((await either(basic(ADMIN))).body, { user: 'an admin' })
    t.strictSame(
      api.logs.filter(({ msg }) => msg === 'login refused'),
      []
    )

    t.equal((await either()).status, 401)
    t.match(await either(bearer('x')), {
      status: 401,
      body: { code: 'token_invalid' },
      headers: { 'www-authenticate': /^Bearer/ }
    })
    t.match(await either(basic(user)), { status: 401, headers: { 'www-authenticate': /^Basic/ } })
    t.equal((await either(basic(user))).status, 429)

    await sql(api.database, 'alter table fleet_auth_changes rename to hidden')
    await sleep(110)
    t.match(await either(bearer(token)), { status: 503, headers: { 'retry-after': '1' } })
  })
}
