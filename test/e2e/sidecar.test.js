// The sidecar behind real proxies, and asked by a Python service.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { bearer, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { GUIDES } from '../support/guides.js'
import { freePort, ROOT, startServer } from '../support/server.js'
import { sidecarSettings, startSidecar } from '../support/sidecar.js'
import { FORGED, LONGEST, startService } from './guarded-service.js'
import { PROXIES, startProxy } from './recipes.js'
import { startPeer } from './support.js'

const server = await startServer(t, { HOST: '127.0.0.1' })
const { env } = await sidecarSettings(server)
const longest = await server.token(await server.create(LONGEST))
const guide = (name) => GUIDES.find((each) => each.name === name)

async function newWriter(name) {
  const writer = await server.create({ 'user-name': name, scopes: ['reports:write'] })
  const ban = () => server.admin('POST', '/blacklist/user', { user: name })
  return { token: await server.token(writer), ban }
}

/** The one change that the guide's table asks for. */
function askingSidecar(proxy, port) {
  const kind = proxy === 'nginx' ? 'nginx' : 'Caddy'
  const row = new RegExp(`^\\| ${kind} \\| \`(.+?)\`.*\`(.+)\` \\|$`, 'm')
  const [, usual, changed] = row.exec(guide('proxies').text)
  return (text) =>
    text
      .replace(/^\s*(proxy_pass|forward_auth) .*/gm, (line) => line.replace(usual, changed))
      .replace(/\b4004\b/g, port)
}

for (const [name, { skip }] of Object.entries(PROXIES)) {
  t.test(`${name}, with only the address changed`, { skip }, async (t) => {
    const sidecar = await startSidecar(t, env)
    const { reached, servicePort } = await startService(t)
    const edit = askingSidecar(name, sidecar.port)
    const { site, auth } = await startProxy(t, name, server, { servicePort, edit })
    const post = (path, token) =>
      site.call('POST', path, { auth: token && bearer(token), raw: 'a report', headers: FORGED })
    const { token, ban } = await newWriter(name)

    t.equal((await post('/reports', token)).status, 200)
    t.equal((await post('/data', longest)).status, 200)
    t.match(await post('/reports', longest), {
      status: 403,
      headers: { 'www-authenticate': /scope="reports:write"/ }
    })
    t.match(await post('/data'), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
    await ban()
    t.equal((await post('/reports', token)).status, 401, 'the first request after a ban')
    t.match(reached, [
      { identity: [encodeURIComponent(name), '', '', 'reports:write'], isForged: false },
      { body: 'a report', isForged: false }
    ])
    t.equal(reached.length, 2)

    t.equal((await sidecar.run.stop()).code, 0, 'it stops while the proxy holds connections')
    for (const path of ['/data', '/reports']) t.equal((await post(path, longest)).status, 503)
    t.equal((await auth.admin('GET', '/user')).status, 200, '/auth still leads to the server')
  })
}

t.test('from the guides alone, one file and one key guard Python services', async (t) => {
  const [cwd, port, filesPort, PORT] = [
    scratchFolder(),
    ...(await Promise.all([1, 2, 3].map(freePort)))
  ]
  writeFileSync(join(cwd, 'checker-key'), `${env.API_KEY}\n`)
  const script = guide('protecting-services')
    .notRun.find(({ script }) => script.includes('agent.mjs sidecar'))
    .script.replace('https://auth.example.com:4003', server.url)
    .replace('sha256//...', /sha256\/\/[\w+/=]+/.exec(server.run.stderr)[0])
    .replace('node agent.mjs sidecar', `exec $& --listen 127.0.0.1:${port}`)
  const sidecar = await startPeer(t, port, 'bash', ['-e', '-c', script], { cwd })

  const unguarded = ['-m', 'http.server', '-b', '127.0.0.1', filesPort]
  await startPeer(t, filesPort, 'python3', unguarded, { cwd: scratchFolder() })
  // With no CA of the server's, as the guide allows.
  const edit = (text) =>
    askingSidecar(
      'nginx',
      port
    )(text)
      .replace(/location \/auth\/ \{[^}]*\}/, '')
      .replace('/ca.pem', '/missing.pem')
  const { site } = await startProxy(t, 'nginx', server, { servicePort: filesPort, edit })

  const example = [join(ROOT, 'examples/service.py')]
  await startPeer(t, PORT, 'python3', example, { env: { PORT, SIDECAR: `127.0.0.1:${port}` } })
  const service = createClient(`http://127.0.0.1:${PORT}`, { keepAlive: false })
  const get = (client, token) => client.call('GET', '/', { auth: token && bearer(token) })

  const { token, ban } = await newWriter('zoë')
  t.match(await get(site, token), { status: 200, text: 'Directory listing' })
  t.match(await get(service, token), { status: 200, body: { user: 'zoë' } })
  t.match(await get(service), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
  t.equal((await get(service, longest)).status, 403)
  await ban()
  t.equal((await get(site, token)).status, 401)
  t.match(await get(service, token), { status: 401, body: { error: 'token_revoked' } })
  await sidecar.stop()
  t.match(await get(service, token), { status: 503, headers: { 'retry-after': '1' } })
})
