import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { freePort, ROOT } from '../support/server.js'
import { optionalProgram, startPeer } from './support.js'

async function runNginx(t, recipe, folder, port) {
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi']
    .map((kind) => `${kind}_temp_path ${folder}/${kind};`)
    .join('\n')
  const inForeground = `daemon off; master_process off; pid ${folder}/pid;`
  const site = recipe.replace('listen 8443', `listen 127.0.0.1:${port}`)
  const file = join(folder, 'nginx.conf')
  writeFileSync(file, `${inForeground} events {} http { access_log off; ${temporary}\n${site} }`)
  return startPeer(t, port, 'nginx', ['-e', 'stderr', '-c', file])
}

async function runCaddy(t, recipe, folder, port, path) {
  const site = recipe.replace('https://:8443 {', `https://:${port} {\nbind 127.0.0.1`)
  const file = join(folder, 'Caddyfile')
  writeFileSync(file, `{\nadmin off\nauto_https off\ngrace_period 1s\n}\n${site}`)
  return startPeer(t, port, path, ['run', '--config', file], { env: { HOME: folder } })
}

/** Makes the one change that the example asks for before Caddy 2.8. */
function runOldCaddy(t, recipe, folder, port) {
  const older = recipe.replace('tls_trust_pool file /', 'tls_trusted_ca_certs /')
  return runCaddy(t, older, folder, port, 'caddy')
}

async function runTraefik(t, recipe, folder, port, path) {
  const file = join(folder, 'routes.yml')
  writeFileSync(file, recipe.replace(/service\.example\.com|localhost/g, '127.0.0.1'))
  const peer = await startPeer(t, port, path, [
    `--entryPoints.site.address=127.0.0.1:${port}`,
    `--providers.file.filename=${file}`,
    '--log.level=WARN',
    '--global.checkNewVersion=false'
  ])
  // It listens before it has read its routes and its certificate.
  const site = createClient(`https://127.0.0.1:${port}`, {
    keepAlive: false,
    rejectUnauthorized: false
  })
  await eventually(async () => (await site.call('GET', '/').catch(() => {}))?.status === 401)
  return peer
}

const CADDY = { file: 'examples/Caddyfile', run: runCaddy }

export const PROXIES = {
  nginx: { file: 'examples/nginx.conf', run: runNginx },
  "Debian's Caddy": { ...CADDY, run: runOldCaddy },
  'Caddy 2.11.1': { ...CADDY, ...optionalProgram('CADDY_2_11_1') },
  'the newest Caddy': { ...CADDY, ...optionalProgram('CADDY_NEWEST') }
}

/** Apart from the others, as its example neither serves /auth nor turns an outage into 503. */
export const TRAEFIK = {
  Traefik: { file: 'examples/traefik.yml', run: runTraefik, ...optionalProgram('TRAEFIK') }
}

/** Runs a proxy with its example, on loopback. Resolves to clients for the service and /auth. */
export async function startProxy(t, name, server, { servicePort, edit = (text) => text } = {}) {
  const { file, run, path } = PROXIES[name] ?? TRAEFIK[name]
  const port = await freePort()
  const recipe = edit(readFileSync(join(ROOT, file), 'utf8'))
    .replaceAll('/etc/fleet-auth', join(server.cwd, 'certs'))
    .replace(/:(4003|8080)\b/g, (_, usual) => {
      return `:${usual === '8080' ? (servicePort ?? server.port) : server.port}`
    })
  const peer = await run(t, recipe, scratchFolder(), port, path)
  const clientAt = (prefix) =>
    createClient(`https://127.0.0.1:${port}${prefix}`, { ca: server.ca, keepAlive: false })
  return { peer, sitePort: port, site: clientAt(''), auth: clientAt('/auth') }
}
