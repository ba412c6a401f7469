// What the recipes say of a host's watcher, rate limit and test runner, tried with those tools.
import { appendFileSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import rateLimit from '@fastify/rate-limit'
import t from 'tap'
import { scratchFolder } from '../support/database.js'
import { eventually, SECRET, startHost } from '../support/host.js'
import { freePort, launch, ROOT } from '../support/server.js'
import { installWithoutScripts, recipe } from './projects.js'
import { optionalProgram, PEERS } from './support.js'

const AsyncFunction = (async () => {}).constructor

function linkPackages(cwd) {
  mkdirSync(join(cwd, 'node_modules'), { recursive: true })
  symlinkSync(ROOT, join(cwd, 'node_modules/fleet-auth'))
  for (const name of ['fastify', 'fastify-plugin']) {
    symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name))
  }
}

t.test('fastify start --watch restarts for an edit, and not for the database', async (t) => {
  const cwd = scratchFolder()
  linkPackages(cwd)
  writeFileSync(join(cwd, 'plugin.mjs'), recipe('Autoload')[0])
  const app = "export default async (app, _) => { await app.register(import('./plugin.mjs')) }"
  writeFileSync(join(cwd, 'app.mjs'), app)
  mkdirSync(join(cwd, 'data'))
  const flags = ['--watch', '--ignore-watch=fleet-auth.db', '-l', 'info', '-a', '127.0.0.1']
  const env = { PORT: await freePort(), JWT_SECRET: SECRET, ADMIN_PASSWORD: 'a long password' }
  const args = [join(PEERS, 'fastify'), 'start', ...flags, 'app.mjs']
  const host = launch(process.execPath, args, { cwd, env })
  const starts = () => [...host.stdout.matchAll(/"pid":(\d+).*listening/g)].map(([, pid]) => +pid)
  t.teardown(() => {
    // The watcher leaves its child running.
    const stopped = host.stop('SIGKILL')
    if (starts().length > 0) process.kill(starts().at(-1), 'SIGKILL')
    return stopped
  })
  await eventually(() => {
    if (/Error/.test(host.stderr)) throw new Error(`the host did not start: ${host.stderr}`)
    return starts().length > 0
  }, 60_000)
  await sleep(3000)
  t.equal(starts().length, 1)
  t.equal((await fetch(`http://127.0.0.1:${env.PORT}/auth/user`)).status, 401)
  appendFileSync(join(cwd, 'app.mjs'), '\n')
  await eventually(() => starts().length === 2, 60_000)
})

t.test('a rate limit counts refused requests only if it comes before the guard', async (t) => {
  async function thirdStatus(hooks) {
    const api = await startHost(t, {}, hooks)
    const post = () => api.call('POST', '/data', { body: {} })
    await Promise.all([post(), post()])
    return (await post()).status
  }
  const global = {
    before: (app) => app.register(rateLimit, { max: 2 }),
    after: (app) => {
      app.post('/data', { onRequest: app.fleetAuth.requireAgent }, () => '')
    }
  }
  t.equal(await thirdStatus(global), 401)

  const code = recipe('A rate limit')[0]
    .replace(/^import .*/, '')
    .replace('100', '2')
  const advised = new AsyncFunction('app', 'rateLimit', code)
  t.equal(await thirdStatus({ after: (app) => advised(app, rateLimit) }), 429)
})

const hostTest = (load, endToken) => `
test('a token ends', async () => {
  const { fleetAuth } = ${load}
  const app = require('fastify')()
  await app.register(fleetAuth, { database: ':memory:', secret: '${SECRET}', routes: ['session'] })
  const url = await app.listen({ host: '127.0.0.1', port: 0 })
  const { user, password } = await app.fleetAuth.createUser({})
  const authorization = 'Basic ' + btoa(user + ':' + password)
  const headers = { authorization, 'content-type': 'application/json' }
  const login = await fetch(url + '/session', { method: 'POST', headers, body: '{}' })
  const { token } = await login.json()
  expect((await app.fleetAuth.verify(token)).user).toBe(user)
  ${endToken}
  await expect(app.fleetAuth.verify(token)).rejects.toMatchObject({ statusCode: 401 })
  await app.close()
}, 60_000)`

t.test('test runners', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ jest: { transform: {} } }))
  await installWithoutScripts(cwd, 'jest@30', 'vitest@3')
  linkPackages(cwd)

  async function passes(t, node, runner, file, code) {
    writeFileSync(join(cwd, file), code)
    const [program, ...flags] = runner
    const args = [join(cwd, 'node_modules/.bin', program), ...flags, file]
    const env = { NODE_OPTIONS: '--experimental-vm-modules', PATH: dirname(node) }
    const { code: status, stdout, stderr } = await launch(node, args, { cwd, env }).exited
    t.equal(status, 0, file, { stdout, stderr })
  }
  const ban = 'await app.fleetAuth.banUser(user)'
  const imported = "await import('fleet-auth')"

  await t.test('Jest imports the plugin', (t) =>
    passes(t, process.execPath, ['jest'], 'import.test.js', hostTest(imported, ban))
  )
  const { path: node24, skip } = optionalProgram('NODE_24')
  await t.test('Jest requires it on Node 24', { skip }, (t) =>
    passes(t, node24, ['jest'], 'require.test.js', hostTest("require('fleet-auth')", ban))
  )
  await t.test("vitest's fake date makes a token expire", (t) => {
    const code = hostTest("require('fleet-auth')", recipe('Testing a host')[1])
    return passes(t, process.execPath, ['vitest', 'run', '--globals'], 'date.test.js', code)
  })
})
