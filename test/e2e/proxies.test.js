import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import t from 'tap'
import { bearer, userPath } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { freePort, ROOT, startServer } from '../support/server.js'
import { FORGED, LONGEST, startService } from './guarded-service.js'
import { PROXIES, startProxy } from './recipes.js'
import { program, startPeer, succeed } from './support.js'

/** The statuses for the scopes `reports/all` and `reports`, where the check is reports%2Fall. */
const WITH_A_SLASH = {
  nginx: [200, 403],
  "Debian's Caddy": [403, 403],
  'Caddy 2.11.1': [403, 200],
  'the newest Caddy': [403, 200]
}

for (const [name, { skip }] of Object.entries(PROXIES)) {
  t.test(`${name}, with the example configuration`, { skip }, async (t) => {
    const server = await startServer(t, { HOST: '127.0.0.1' })
    const { reached, servicePort } = await startService(t)
    const { peer, site, auth } = await startProxy(t, name, server, { servicePort })
    const post = (token) =>
      site.call('POST', '/data?a=%', {
        auth: token && bearer(token),
        raw: 'a report',
        headers: FORGED
      })
    const token = await auth.token(await auth.create({ 'user-name': 'zoë/1' }))
    const longest = await auth.token(await auth.create(LONGEST))

    t.notMatch(peer.stderr, /deprecat/i)

    await t.test('serves fleet-auth under a prefix', async (t) => {
      const { headers } = await auth.admin('GET', '/user?limit=1')
      const next = await site.admin('GET', /^<(.*)>/.exec(headers.link)[1])
      t.match(next.body, [{ user: LONGEST['user-name'] }])
      t.equal((await auth.admin('GET', userPath('zoë/1'))).body.user, 'zoë/1')
      const { user } = await auth.create({ 'user-name': '../site\\a;%41' })
      t.equal((await auth.admin('GET', userPath(user))).body.user, user, 'no name is refused')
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

  t.test(`${name} lets one scope through, and gives 403 to another`, { skip }, async (t) => {
    const server = await startServer(t, { HOST: '127.0.0.1' })
    const { reached, servicePort } = await startService(t)
    const tokenOf = async (user, scopes) =>
      server.token(await server.create({ 'user-name': user, group: 'north', scopes }))
    const writer = await tokenOf('writer', ['reports:write', 'status'])
    const reader = await tokenOf('reader', ['reports:read', 'reports/all'])
    const plain = await tokenOf('plain', [])
    const statusAt = async ({ site }, path, token) => {
      const headers = { ...FORGED, 'x-auth-scope': 'reports:write' }
      return (await site.call('POST', path, { auth: token && bearer(token), headers })).status
    }

    const example = await startProxy(t, name, server, { servicePort })
    t.equal(await statusAt(example, '/reports/1?a=b', writer), 200)
    for (const path of ['/reports', '/reports/1', '/Reports/1', '/%72eports/1']) {
      t.equal(await statusAt(example, path, reader), 403, path)
    }
    t.equal(await statusAt(example, '/reports/1', plain), 403)
    t.equal(await statusAt(example, '/reports/1'), 401)
    for (const auth of [bearer(reader), bearer('no.such.token'), undefined]) {
      const direct = await server.call('GET', '/require/reports:write', { auth })
      const { headers } = await example.site.call('GET', '/reports/1', { auth })
      t.match(headers['www-authenticate'], /^Bearer/)
      t.equal(headers['www-authenticate'], direct.headers['www-authenticate'])
    }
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
      WITH_A_SLASH[name],
      'only nginx can demand a scope with a slash'
    )
  })
}

t.test("Prometheus scrapes a guarded route with the page's settings, and our CA", async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  const service = createServer(({ headers }, response) => {
    response.setHeader('content-type', 'text/plain; version=0.0.4')
    response.end(`scraped_as{user="${decodeURIComponent(headers['x-auth-user'])}"} 1\n`)
  }).listen(0, '127.0.0.1')
  await once(service, 'listening')
  t.teardown(() => service.close())
  const { sitePort } = await startProxy(t, 'nginx', server, { servicePort: service.address().port })
  const { user, password } = await server.create({
    'user-name': 'prom+etheus',
    password: 'with spaces & 100% +'
  })
  const [folder, port] = [scratchFolder(), await freePort()]
  const page = readFileSync(join(ROOT, 'docs/reference/oauth.md'), 'utf8')
  const settings = /```yaml\n(scrape_configs:[^]*?)```/
    .exec(page)[1]
    .replace('client_id: prometheus', `client_id: ${user}`)
    .replace('auth.example.com:4003', `127.0.0.1:${server.port}`)
    .replace('service.example.com:8443', `127.0.0.1:${sitePort}`)
    .replaceAll('/etc/fleet-auth', join(server.cwd, 'certs'))
    .replace('/etc/prometheus', folder)
  writeFileSync(join(folder, 'fleet-password'), `${password}\n`)
  writeFileSync(join(folder, 'config.yml'), `global: { scrape_interval: 1s }\n${settings}`)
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
    server.logs().filter(({ msg }) => msg === 'login refused'),
    [],
    'its first way of sending credentials was taken'
  )
})

t.test('promtool finds no fault in the metrics', async (t) => {
  const server = await startServer(t, { METRICS_PORT: '0' })
  const { metricsPort } = await eventually(() => server.logs()[0])
  await server.create({ group: 'a "b" \\n {c="d"}, é' })
  const input = await (await fetch(`http://localhost:${metricsPort}/metrics`)).text()
  t.match(input, 'fleet_auth_logins_total')
  t.match(input, 'fleet_auth_users{')
  t.equal(await succeed(program('promtool'), ['check', 'metrics'], { input }), '')
})

t.test('the alert rules pass their tests', async (t) => {
  const tests = join(ROOT, 'test/e2e/alerts.test.yml')
  t.match(await succeed(program('promtool'), ['test', 'rules', tests]), 'SUCCESS')
})
