import { X509Certificate } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import t from '../support/tap.js'
import { outcome } from '../support/client.js'
import { sql } from '../support/database.js'
import { eventually } from '../support/host.js'
import { startServer } from '../support/server.js'

const server = await startServer(t, { METRICS_PORT: '0' })

t.test('metrics count by outcome, name no user, and have a listener of their own', async (t) => {
  const user = await server.create({ 'user-name': 'a-named-user' })
  const token = await server.token(user)
  await server.login({ ...user, password: 'wrong horse' })
  await server.statuses(token, token, 'nonsense')

  const { metricsPort } = await eventually(() => server.logs().find((line) => line.metricsPort))
  const scrape = async () => (await fetch(`http://localhost:${metricsPort}/metrics`)).text()
  await scrape()
  const text = await scrape()
  const value = (name) =>
    Number(
      text
        .split('\n')
        .find((line) => line.startsWith(`fleet_auth_${name} `))
        ?.split(' ')[1]
    )
  const counted = [
    'logins_total{outcome="ok"}',
    'logins_total{outcome="refused"}',
    'admin_logins_total{outcome="ok"}',
    'token_checks_total{outcome="ok"}',
    'token_checks_total{outcome="invalid"}',
    'hash_queue_length'
  ]
  t.strictSame(counted.map(value), [1, 1, 1, 2, 1, 0])
  t.equal(
    value('certificate_expiry_timestamp_seconds') * 1000,
    Date.parse(new X509Certificate(server.ca).validTo)
  )
  t.ok(Number.isFinite(value('lease_age_seconds')))
  t.notMatch(text, 'a-named-user')
  t.equal((await server.call('GET', '/metrics')).status, 404)
})

t.test(
  'OpenAPI has every route, both body types, the errors and the security schemes',
  async (t) => {
    const { paths, components } = (await server.call('GET', '/openapi.json')).body
    t.strictSame(
      Object.entries(paths)
        .flatMap(([path, methods]) => Object.keys(methods).map((method) => `${method} ${path}`))
        .sort(),
      [
        'delete /trust/{name}',
        'delete /user/{username}',
        'delete /user/{username}/tokens',
        'get /.well-known/jwks.json',
        'get /.well-known/oauth-authorization-server',
        'get /.well-known/openid-configuration',
        'get /agent.mjs',
        'get /api-key',
        'get /audit',
        'get /blacklist/token',
        'get /ca.pem',
        'get /fleet',
        'get /health',
        'get /join-key',
        'get /join.sh',
        'get /ready',
        'get /require/{scope}',
        'get /trust',
        'get /trust/{name}',
        'get /user',
        'get /user/{username}',
        'get /verify',
        'get /verify/',
        'patch /user/{username}',
        'post /api-key',
        'post /api-key/{id}/revoke',
        'post /blacklist/token',
        'post /blacklist/user',
        'post /checker',
        'post /fleet/ban',
        'post /fleet/delete',
        'post /fleet/end-tokens',
        'post /fleet/unban',
        'post /fleet/update',
        'post /join',
        'post /join-key',
        'post /join-key/{id}/revoke',
        'post /oauth/introspect',
        'post /oauth/revoke',
        'post /oauth/token',
        'post /password',
        'post /session',
        'post /user',
        'post /user/{username}/password',
        'put /trust/{name}',
        'put /user/{username}'
      ]
    )
    const { requestBody, responses, security } = paths['/user'].post
    t.strictSame(
      [Object.keys(requestBody.content), Object.keys(responses[200].content)],
      Array(2).fill(['application/json', 'application/msgpack'])
    )
    t.strictSame(Object.keys(responses), [
      '200',
      '400',
      '401',
      '403',
      '409',
      '413',
      '415',
      '422',
      '429',
      '503'
    ])
    t.strictSame(
      [security, Object.keys(components.securitySchemes)],
      [
        [{ admin: [] }, { apiKey: [] }],
        ['admin', 'apiKey', 'agent', 'token']
      ]
    )

    const page = await server.call('GET', '/docs')
    t.strictSame([page.status, /(src|href)="(https?:)?\/\//.test(page.text)], [200, false])
  }
)

t.test('/health says that the process lives, and /ready that the database answers', async (t) => {
  const both = async () => [
    outcome(await server.call('GET', '/health')),
    outcome(await server.call('GET', '/ready'))
  ]
  t.strictSame(await both(), [
    [200, undefined],
    [200, undefined]
  ])
  await sql(server.database, 'alter table fleet_auth_changes rename to hidden')
  await sleep(110)
  t.strictSame(await both(), [
    [200, undefined],
    [503, 'store_unavailable']
  ])
})
