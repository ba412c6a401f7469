import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import t from 'tap'
import { bearer, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'
import { freePort, ROOT, startServer } from '../support/server.js'
import { program, startPeer, succeed } from './support.js'

t.test(
  'nginx guards an upstream with the example configuration, and a ban stops the very next request',
  async (t) => {
    const server = await startServer(t, { HOST: '127.0.0.1' })
    const reached = []
    const upstream = createServer(async (request, response) => {
      reached.push([
        request.headers['x-auth-user'],
        request.headers['x-auth-agent-id'],
        Buffer.concat(await request.toArray()).toString()
      ])
      response.end()
    }).listen(0, '127.0.0.1')
    await once(upstream, 'listening')
    t.teardown(() => upstream.close())

    const [folder, port] = [scratchFolder(), await freePort()]
    const example = readFileSync(join(ROOT, 'examples/nginx.conf'), 'utf8')
      .replaceAll('/etc/fleet-auth', join(server.cwd, 'certs'))
      .replace(':4003;', `:${server.port};`)
      .replace(':8080;', `:${upstream.address().port};`)
      .replace('listen 8443', `listen 127.0.0.1:${port}`)
    const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
      .map((kind) => `${kind}_temp_path ${folder}/${kind};`)
      .join('\n')
    const inForeground = `daemon off; master_process off; pid ${folder}/pid;`
    const config = `${inForeground} events {} http { access_log off; ${temporary}\n${example} }`
    writeFileSync(join(folder, 'nginx.conf'), config)
    await startPeer(t, port, 'nginx', ['-e', 'stderr', '-c', join(folder, 'nginx.conf')])

    const proxy = createClient(`https://127.0.0.1:${port}`, { ca: server.ca, keepAlive: false })
    const post = (token) =>
      proxy.call('POST', '/data', {
        auth: token && bearer(token),
        raw: 'a report',
        headers: { 'x-auth-user': 'forged', 'x-auth-agent-id': 'forged' }
      })
    const [token, other] = [
      await server.token(await server.create({ 'user-name': 'zoë' })),
      await server.token(await server.create())
    ]
    t.equal((await post(token)).status, 200)
    t.match(await post(), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
    await server.admin('POST', '/blacklist/user', { user: 'zoë' })
    t.equal((await post(token)).status, 401)
    await server.stop()
    t.equal((await post(other)).status, 503)
    t.strictSame(reached, [['zo%C3%AB', undefined, 'a report']])
  }
)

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
