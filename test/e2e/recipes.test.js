import { readFileSync, symlinkSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { basic, bearer, createClient, userPath } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually, SECRET } from '../support/host.js'
import { httpSuite } from '../support/http-suite.js'
import { freePort, launch, ROOT, startServer } from '../support/server.js'
import { copyBuiltSqlite, installWithoutScripts, npmEnv, pack, recipe } from './projects.js'
import { PEERS, succeed } from './support.js'

const ADMIN = { user: 'admin1', password: 'a long password' }
const LISTENING = /listening|successfully started/
const COMPILER = ['typescript@5.9', '@types/node@20']

const readManifest = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'))
const { tarball } = await pack('--ignore-scripts')

function writeManifest(cwd, manifest) {
  writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest))
}

async function installFleetAuth(cwd, ...others) {
  await installWithoutScripts(cwd, tarball, ...others)
  copyBuiltSqlite(cwd)
}

/** The version of each copy of Fastify in a project. */
async function fastifyCopies(cwd) {
  const found = await succeed('npm', ['query', '#fastify'], { cwd, env: npmEnv })
  return JSON.parse(found).map(({ version }) => version)
}

async function servesAnAgent(t, cwd, args) {
  const port = await freePort()
  const env = { PORT: port, JWT_SECRET: SECRET, ADMIN_PASSWORD: ADMIN.password }
  const host = launch(process.execPath, args, { cwd, env })
  t.teardown(() => host.stop('SIGKILL'))
  const api = createClient(`http://localhost:${port}`, { keepAlive: false, admin: ADMIN })
  await eventually(async () => {
    if (host.ended) throw new Error(`the host did not start: ${host.stdout}${host.stderr}`)
    // Nest says that it has started just before it listens.
    return LISTENING.test(host.stdout) && api.call('GET', '/').catch(() => false)
  }, 60_000)

  const user = (await api.admin('POST', '/auth/user', { 'user-name': 'node-1' })).body
  const { token } = (await api.call('POST', '/auth/session', { auth: basic(user) })).body
  const post = (auth) => api.call('POST', '/data', { auth, body: {} })
  t.equal((await post(bearer(token))).text, 'node-1')
  t.match(await post(), { status: 401, headers: { 'www-authenticate': /^Bearer/ } })
  await api.admin('POST', '/auth/blacklist/user', { user: 'node-1' })
  t.equal((await post(bearer(token))).status, 401, 'a ban holds')
}

t.test('the lowest Fastify that package.json allows', async (t) => {
  const lowest = readManifest(ROOT).dependencies.fastify.replace('^', '')
  const cwd = scratchFolder()
  writeManifest(cwd, { private: true })
  await installFleetAuth(cwd, '--save-exact', `fastify@${lowest}`)
  t.strictSame(await fastifyCopies(cwd), [lowest])

  t.test('runs the server', async (t) => {
    const command = [process.execPath, join(cwd, 'node_modules/.bin/fleet-auth')]
    const server = await startServer(t, {}, { command })
    t.equal((await server.call('GET', '/docs')).status, 200)
    t.equal((await server.call('PUT', '/session')).headers.allow, 'POST')
    t.equal((await server.call('PROPFIND', '/verify')).status, 401)

    // Older versions ignore routerOptions, and route no parameter of over 100 characters.
    const name = 'é'.repeat(60)
    await server.admin('POST', '/user', { 'user-name': name })
    t.equal((await server.admin('GET', userPath(name.normalize('NFD')))).status, 200)
    httpSuite(t, server)
  })

  t.test('runs a CommonJS host', async (t) => {
    writeFileSync(join(cwd, 'host.cjs'), recipe('CommonJS')[0])
    await servesAnAgent(t, cwd, ['host.cjs'])
  })

  t.test("runs a host's own test", async (t) => {
    writeFileSync(join(cwd, 'host.test.mjs'), recipe('Testing a host')[0])
    const args = ['--test', '--test-reporter=tap', 'host.test.mjs']
    t.match(await succeed(process.execPath, args, { cwd }), /^ok 1 - an agent is served/m)
  })
})

t.test('apps from fastify generate, started by fastify-cli', async (t) => {
  const [esmPlugin, route, commonJsPlugin] = recipe('Autoload')
  const start = ['node_modules/.bin/fastify', 'start', '-l', 'info', 'app.js']

  async function generate(...flags) {
    const cwd = scratchFolder()
    await succeed(join(PEERS, 'fastify'), ['generate', 'app', ...flags], { cwd, env: npmEnv })
    return join(cwd, 'app')
  }

  const esm = await generate('--esm')
  await installFleetAuth(esm)

  t.test('as ES modules', async (t) => {
    writeFileSync(join(esm, 'plugins/fleet-auth.js'), esmPlugin)
    writeFileSync(join(esm, 'routes/data.js'), route)
    await servesAnAgent(t, esm, start)
  })

  t.test("as CommonJS, where the plugin is handed the loaders' options too", async (t) => {
    const cwd = await generate()
    symlinkSync(join(esm, 'node_modules'), join(cwd, 'node_modules'))
    writeFileSync(join(cwd, 'plugins/fleet-auth.js'), commonJsPlugin)
    writeFileSync(join(cwd, 'routes/data.js'), route.replace('export default', 'module.exports ='))
    await servesAnAgent(t, cwd, start)
  })
})

t.test('a NestJS project keeps its one Fastify, compiles and serves an agent', async (t) => {
  const cwd = scratchFolder()
  writeManifest(cwd, { private: true, type: 'module' })
  const nest = ['core', 'common', 'platform-fastify'].map((name) => `@nestjs/${name}@12`)
  await installWithoutScripts(cwd, ...nest, ...COMPILER)
  await installFleetAuth(cwd)
  const adapter = readManifest(join(cwd, 'node_modules/@nestjs/platform-fastify'))
  t.strictSame(await fastifyCopies(cwd), [adapter.dependencies.fastify])

  const compilerOptions = {
    module: 'nodenext',
    target: 'es2023',
    strict: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true
  }
  writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify({ compilerOptions }))
  writeFileSync(join(cwd, 'main.ts'), recipe('NestJS')[0])
  await succeed(join(cwd, 'node_modules/.bin/tsc'), [], { cwd })
  await servesAnAgent(t, cwd, ['main.js'])
})
