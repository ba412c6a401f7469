// Traefik forgets the route of a container that is stopped, and answers 404 in its place.
import { readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { makeApiKey, revokeApiKey } from '../support/api-keys.js'
import { createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { introduce, newAgent, settle, startChecker } from '../support/outage.js'
import { freePort, launch, ROOT, startServer } from '../support/server.js'
import { optionalProgram, startPeer } from './support.js'

const { path: traefik, skip } = optionalProgram('TRAEFIK')

async function startTraefik(t, server) {
  const [folder, port] = [scratchFolder(), await freePort()]
  const [certFile, keyFile, caFile] = ['cert', 'key', 'ca'].map((name) =>
    join(server.cwd, 'certs', `${name}.pem`)
  )
  const tls = { stores: { default: { defaultCertificate: { certFile, keyFile } } } }
  const loadBalancer = { servers: [{ url: server.url }], serversTransport: 'auth' }
  const http = {
    routers: { auth: { rule: 'PathPrefix(`/`)', service: 'auth', tls: {} } },
    services: { auth: { loadBalancer } },
    serversTransports: { auth: { rootCAs: [caFile] } }
  }
  function write(settings) {
    writeFileSync(join(folder, 'next'), JSON.stringify(settings))
    renameSync(join(folder, 'next'), join(folder, 'routes.yml'))
  }
  write({ tls })
  await startPeer(t, port, traefik, [
    `--entryPoints.site.address=127.0.0.1:${port}`,
    `--providers.file.directory=${folder}`,
    '--providers.providersThrottleDuration=10ms',
    '--global.checkNewVersion=false'
  ])
  const [url, ca] = [`https://127.0.0.1:${port}`, readFileSync(caFile)]
  const site = createClient(url, { ca, keepAlive: false })
  async function route(isRouted) {
    write(isRouted ? { tls, http } : { tls })
    const status = async () => (await site.call('GET', '/health').catch(() => ({}))).status
    await eventually(async () => (await status()) === (isRouted ? 200 : 404))
  }
  return { url, ca, caFile, route }
}

t.test("Traefik's 404 is an outage, and the server's refusals are not", { skip }, async (t) => {
  const server = await startServer(t, { HOST: '127.0.0.1' })
  const { url, ca, caFile, route } = await startTraefik(t, server)
  await route(true)
  const apiKey = await makeApiKey(server, 'checker')
  const checker = startChecker(t, { url, ca, apiKey: apiKey.key, outageGrace: '2m' })
  const known = await newAgent(server)
  await introduce(checker, known)
  const { key } = await server.joinKey({ uses: 2 })
  const machine = (JOIN_KEY) => ({
    env: {
      SERVER_URL: url,
      JOIN_KEY,
      TRIES: 1,
      STATE_DIR: scratchFolder(),
      CURL_CA_BUNDLE: caFile,
      NODE_EXTRA_CA_CERTS: caFile
    }
  })
  const runScript = (options) => launch('sh', [join(ROOT, 'examples/join.sh')], options).exited
  const runAgent = (options) => {
    const run = launch(process.execPath, [join(ROOT, 'dist/agent.mjs'), 'run'], options)
    t.teardown(() => run.stop('SIGKILL'))
    return run
  }

  await route(false)
  const [agent, scripted] = [runAgent(machine(key)), machine(key)]
  t.match(await runScript(scripted), { code: 75, stderr: /gave 404, but not as fleet-auth/ })
  await eventually(() => agent.stderr.includes('404'))
  t.match(agent.stderr, /Still trying/)
  await settle()
  t.equal((await checker.check(known.token)).status, 200, 'the grace goes on')

  await route(true)
  t.match(await runScript(scripted), { code: 0 })
  await eventually(() => agent.ended || agent.stderr.includes('is kept fresh'))
  t.notOk(agent.ended, 'the agent has waited, and joined')

  t.match(await runScript(machine('fajk_wrong')), { code: 1, stderr: /join_key_invalid/ })
  t.match(await runAgent(machine('fajk_wrong')).exited, { code: 1, stderr: /join_key_invalid/ })
  await revokeApiKey(server, apiKey)
  await eventually(async () => (await checker.check(known.token)).status === 503)
  const { cause } = await checker.checker.verify(known.token).catch((error) => error)
  t.match(cause.message, /api_key_revoked/)
})
