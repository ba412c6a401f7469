// The tarball of fleet-auth-client, installed outside the checkout.
import { readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { makeApiKey } from '../support/api-keys.js'
import { scratchFolder } from '../support/database.js'
import { startServerHere } from '../support/server-here.js'
import { launch, ROOT } from '../support/server.js'
import { installClientPackage } from './projects.js'
import { optionalProgram, succeed } from './support.js'

const USE = `
const { SERVER_URL: url, PIN: pin, JOIN_KEY: joinKey, STATE_DIR: stateDir } = process.env
createAgent({ url, pin, joinKey, stateDir }).token().then(console.log)
`
const CHECK = `
const { SERVER_URL: url, API_KEY: apiKey, CA: ca, TOKEN: token } = process.env
const checker = createChecker({ url, apiKey, ca })
checker.verify(token).then(async ({ user }) => {
  const error = await checker.verify(token, 'admin').catch((error) => error)
  console.log(user, error instanceof FleetAuthError, error.code)
})
`
const TYPED = `
import { createServer } from 'node:http'
import { createAgent, createChecker, FleetAuthError } from 'fleet-auth-client'
import type { Agent, Checker, CheckerOptions } from 'fleet-auth-client'
const agent = createAgent({ url: 'https://auth.example.com', stateDir: 'state' })
export const reply: Promise<Response> = agent.fetch('https://example.com')
export const status = (error: FleetAuthError): number => error.statusCode
// @ts-expect-error A token is text.
export const token: Promise<number> = agent.token()

const options: CheckerOptions = { url: 'https://auth.example.com', apiKey: '', outageGrace: '2m' }
const checker: Checker = createChecker(options)
export const checked: Promise<Agent> = checker.authenticate(undefined, 'metrics:write')
checked.then((agent) => checker.watch(agent, status))
createServer((request, response) => checker.guard()(request, response, () => response.end()))
// @ts-expect-error A user's name is text.
export const user: Promise<{ user: number }> = checker.verify('token')
`
const FILES = {
  'package.json': '{}',
  'esm.mjs': `import { createAgent } from 'fleet-auth-client'${USE}`,
  'common.cjs': `const { createAgent } = require('fleet-auth-client')${USE}`,
  'check.mjs': `import { createChecker, FleetAuthError } from 'fleet-auth-client'${CHECK}`,
  'check.cjs': `const { createChecker, FleetAuthError } = require('fleet-auth-client')${CHECK}`,
  'typed.mts': TYPED,
  'typed.cts': TYPED
}

const cwd = scratchFolder()
for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text)
await installClientPackage(cwd)

const server = await startServerHere(t)
const { url, pin } = (await server.call('GET', '/console/join-target.json')).body
const ca = (await server.call('GET', '/ca.pem')).text

t.test('it installs no other package', async (t) => {
  const installed = readdirSync(join(cwd, 'node_modules')).filter((name) => !name.startsWith('.'))
  t.strictSame(installed, ['fleet-auth-client'])
})

t.test("its types need only Node's", async (t) => {
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc')
  const types = ['--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node']
  const flags = ['--noEmit', '--strict', '--module', 'node16', '--lib', 'es2022', ...types]
  t.equal(await succeed(process.execPath, [tsc, ...flags, 'typed.mts', 'typed.cts'], { cwd }), '')
})

t.test('a checker that lacks the CA says what to give it', async (t) => {
  const env = { SERVER_URL: url, API_KEY: 'faak_unsent', TOKEN: 'a.b.c' }
  const { stderr } = await launch(process.execPath, ['check.mjs'], { cwd, env }).exited
  t.match(stderr, /is not trusted .* give the server's pin or CA/)
})

const NODES = { 'this Node': { path: process.execPath }, 'Node 24': optionalProgram('NODE_24') }
for (const [name, { path, skip }] of Object.entries(NODES)) {
  t.test(`ESM, CommonJS and fleet-agent each get a token on ${name}`, { skip }, async (t) => {
    const command = join(cwd, 'node_modules/.bin/fleet-agent')
    for (const [program, argument] of [
      [path, 'esm.mjs'],
      [path, 'common.cjs'],
      [command, 'token']
    ]) {
      const { key } = await server.joinKey()
      const settings = { SERVER_URL: url, PIN: pin, JOIN_KEY: key, STATE_DIR: scratchFolder() }
      const env = { ...settings, PATH: dirname(path) }
      const token = await succeed(program, [argument], { cwd, env })
      t.strictSame(await server.statuses(token.trim()), [200], argument)
    }
  })

  t.test(`ESM and CommonJS each check a token, and then exit, on ${name}`, { skip }, async (t) => {
    const { key } = await makeApiKey(server, 'checker')
    const user = await server.create()
    const env = { SERVER_URL: url, API_KEY: key, CA: ca, TOKEN: await server.token(user) }
    for (const file of ['check.mjs', 'check.cjs']) {
      const printed = await succeed(path, [file], { cwd, env, timeout: 60_000 })
      t.equal(printed, `${user.user} true insufficient_scope\n`, file)
    }
  })
}
