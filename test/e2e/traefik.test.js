import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bearer, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { freePort, ROOT, startServer } from '../support/server.js'
import { FORGED, LONGEST, startService } from './guarded-service.js'
import { optionalProgram, startPeer } from './support.js'

const { path: traefik, skip } = optionalProgram('TRAEFIK')
const page = readFileSync(join(ROOT, 'docs/guides/proxies.md'), 'utf8')
const [, settings] = /## Traefik[^]*?```yaml\n([^]*?)```/.exec(page)

/** Runs Traefik on loopback, with the page's settings and a check at `route`. */
async function startTraefik(t, server, servicePort, route = '/verify/') {
  const [file, port] = [join(scratchFolder(), 'routes.yml'), await freePort()]
  const routers = {
    site: { rule: 'PathPrefix(`/`)', service: 'site', middlewares: ['fleet-auth'] }
  }
  const servers = [{ url: `http://127.0.0.1:${servicePort}` }]
  writeFileSync(
    file,
    settings
      .replace('localhost:4003/verify/', `127.0.0.1:${server.port}${route}`)
      .replace('/etc/fleet-auth', join(server.cwd, 'certs')) +
      `  routers: ${JSON.stringify(routers)}\n` +
      `  services: ${JSON.stringify({ site: { loadBalancer: { servers } } })}\n`
  )
  const peer = await startPeer(t, port, traefik, [
    `--entryPoints.site.address=127.0.0.1:${port}`,
    `--providers.file.filename=${file}`,
    '--log.level=WARN',
    '--global.checkNewVersion=false'
  ])
  const site = createClient(`http://127.0.0.1:${port}`, { keepAlive: false })
  // It listens before it has read its routes.
  await eventually(async () => (await site.call('GET', '/')).status !== 404)
  t.notMatch(peer.stdout + peer.stderr, /deprecat|WRN.*middleware/i)
  return (token) =>
    site.call('POST', '/data', { auth: token && bearer(token), raw: 'a report', headers: FORGED })
}

t.test('Traefik guards a service, and a ban stops the very next request', { skip }, async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  const { reached, servicePort } = await startService(t)
  const post = await startTraefik(t, server, servicePort)
  const token = await server.token(await server.create({ 'user-name': 'zoë/1' }))
  const longest = await server.token(await server.create(LONGEST))

  t.equal((await post(token)).status, 200)
  t.equal((await post(longest)).status, 200)
  t.match(await post(), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
  await server.admin('POST', '/blacklist/user', { user: 'zoë/1' })
  t.equal((await post(token)).status, 401)
  await server.stop()
  t.equal((await post(longest)).status, 500)

  const arrival = (...identity) => ({ identity, isForged: false, body: 'a report' })
  t.strictSame(reached, [
    arrival('zo%C3%AB%2F1', '', '', ''),
    arrival(...Object.values(LONGEST).map(encodeURIComponent), '', '')
  ])
})

t.test('Traefik demands a scope, even one with a slash', { skip }, async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  const { reached, servicePort } = await startService(t)
  const post = await startTraefik(t, server, servicePort, '/require/reports%2Fall')
  const tokenOf = async (user, scopes) =>
    server.token(await server.create({ 'user-name': user, group: 'north', scopes }))

  t.equal((await post(await tokenOf('right', ['reports/all']))).status, 200)
  t.equal((await post(await tokenOf('wrong', ['reports']))).status, 403)
  t.strictSame(reached, [
    { identity: ['right', '', 'north', 'reports/all'], isForged: false, body: 'a report' }
  ])
})
