import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bearer, userPath } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'
import { freePort, startServer } from '../support/server.js'
import { FORGED, LONGEST, startService } from './guarded-service.js'
import { PROXIES, startProxy } from './recipes.js'
import { program, startPeer, succeed } from './support.js'

for (const name of PROXIES) {
  t.test(`${name}, with the example configuration`, async (t) => {
    const server = await startServer(t, { HOST: '127.0.0.1' })
    const { reached, servicePort } = await startService(t)
    const { site, auth } = await startProxy(t, name, server, { servicePort })
    const post = (token) =>
      site.call('POST', '/data?a=%', {
        auth: token && bearer(token),
        raw: 'a report',
        headers: FORGED
      })
    const token = await auth.token(await auth.create({ 'user-name': 'zoë/1' }))
    const longest = await auth.token(await auth.create(LONGEST))

    await t.test('serves fleet-auth under a prefix', async (t) => {
      const { headers } = await auth.admin('GET', '/user?limit=1')
      const next = await site.admin('GET', /^<(.*)>/.exec(headers.link)[1])
      t.match(next.body, [{ user: LONGEST['user-name'] }])
      t.equal((await auth.admin('GET', userPath('zoë/1'))).body.user, 'zoë/1')
      t.strictSame((await auth.call('GET', '/openapi.json')).body.servers, [{ url: '/auth' }])
    })

    await t.test('guards a service, and a ban stops the very next request', async (t) => {
      t.equal((await post(token)).status, 200)
      t.equal((await post(longest)).status, 200)
      t.match(await post(), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
      t.equal((await site.call('OPTIONS', '/data')).status, 401)
      await server.admin('POST', '/blacklist/user', { user: 'zoë/1' })
      t.equal((await post(token)).status, 401)
      await server.stop()
      t.match(await post(longest), { status: 503, headers: { 'retry-after': '1' } })

      const arrival = (...identity) => ({ identity, isForged: false, body: 'a report' })
      t.strictSame(reached, [
        arrival('zo%C3%AB%2F1', '', '', ''),
        arrival(...Object.values(LONGEST).map(encodeURIComponent), '', '')
      ])
    })
  })

  t.test(`${name} lets one scope through, and gives 403 to another`, async (t) => {
    const server = await startServer(t, { HOST: '127.0.0.1' })
    const { reached, servicePort } = await startService(t)
    const tokenOf = async (user, scopes) =>
      server.token(await server.create({ 'user-name': user, group: 'north', scopes }))
    const writer = await tokenOf('writer', ['reports:write', 'status'])
    const reader = await tokenOf('reader', ['reports:read', 'reports/all'])
    const plain = await tokenOf('plain', [])
    const statusAt = async ({ site }, path, token) => {
      const headers = { ...FORGED, 'x-auth-scope': 'reports:write', x_auth_scope: 'forged' }
      return (await site.call('POST', path, { auth: token && bearer(token), headers })).status
    }

    const example = await startProxy(t, name, server, { servicePort })
    t.equal(await statusAt(example, '/reports/1?a=b', writer), 200)
    for (const path of ['/reports', '/reports/1', '/Reports/1', '/%72eports/1']) {
      t.equal(await statusAt(example, path, reader), 403, path)
    }
    t.equal(await statusAt(example, '/reports/1', plain), 403)
    t.equal(await statusAt(example, '/reports/1'), 401)
    t.equal(await statusAt(example, '/data', plain), 200)

    const arrival = (user, scope) => ({
      identity: [user, '', 'north', scope],
      isForged: false,
      body: ''
    })
    t.strictSame(reached, [arrival('writer', 'reports:write status'), arrival('plain', '')])

    const edit = (text) => text.replace('/require/reports:write', '/require/reports%2Fall')
    const slashed = await startProxy(t, name, server, { servicePort, edit })
    const beforeSlash = await tokenOf('before-slash', ['reports'])
    t.strictSame(
      [
        await statusAt(slashed, '/reports', reader),
        await statusAt(slashed, '/reports', beforeSlash)
      ],
      name === 'Caddy' ? [403, 403] : [200, 403],
      'nginx can demand a scope with a slash; Caddy encodes it twice, and so refuses'
    )
  })
}

t.test('Prometheus scrapes a guarded route with nothing but its oauth2 settings', async (t) => {
  const host = await startHost(
    t,
    {},
    {
      after(app) {
        app.get(
          '/metrics',
          { onRequest: app.fleetAuth.requireAgent },
          async (request) => `scraped_as{user="${request.agent.user}"} 1\n`
        )
      }
    }
  )
  const { user, password } = await host.create({
    'user-name': 'prom+etheus',
    password: 'with spaces & 100% +'
  })
  const [folder, port] = [scratchFolder(), await freePort()]
  writeFileSync(
    join(folder, 'config.yml'),
    JSON.stringify({
      scrape_configs: [
        {
          job_name: 'guarded',
          scrape_interval: '1s',
          static_configs: [{ targets: [new URL(host.url).host] }],
          oauth2: { client_id: user, client_secret: password, token_url: `${host.url}/oauth/token` }
        }
      ]
    })
  )
  await startPeer(t, port, 'prometheus', [
    `--config.file=${folder}/config.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=127.0.0.1:${port}`
  ])
  const sample = await eventually(async () => {
    const reply = await fetch(`http://127.0.0.1:${port}/api/v1/query?query=scraped_as`)
    return reply.ok && (await reply.json()).data.result[0]
  }, 60_000)
  t.equal(sample.metric.user, user)
  t.strictSame(
    host.logs.filter(({ msg }) => msg === 'login refused'),
    [],
    'its first way of sending credentials was taken'
  )
})

t.test('promtool finds no fault in the metrics', async (t) => {
  const server = await startServer(t, { METRICS_PORT: '0' })
  const { metricsPort } = await eventually(() => server.logs()[0])
  const input = await (await fetch(`http://localhost:${metricsPort}/metrics`)).text()
  t.match(input, 'fleet_auth_logins_total')
  t.equal(await succeed(program('promtool'), ['check', 'metrics'], { input }), '')
})
