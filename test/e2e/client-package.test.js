// The tarball of fleet-auth-client, installed outside the checkout.
import { readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import t from 'tap'
import { scratchFolder } from '../support/database.js'
import { startServerHere } from '../support/server-here.js'
import { ROOT } from '../support/server.js'
import { installWithoutScripts, npmEnv } from './projects.js'
import { optionalProgram, succeed } from './support.js'

const USE = `
const { SERVER_URL: url, PIN: pin, JOIN_KEY: joinKey, STATE_DIR: stateDir } = process.env
createAgent({ url, pin, joinKey, stateDir }).token().then(console.log)
`
const TYPED = `
import { createAgent, FleetAuthError } from 'fleet-auth-client'
const agent = createAgent({ url: 'https://auth.example.com', stateDir: 'state' })
export const reply: Promise<Response> = agent.fetch('https://example.com')
export const status = (error: FleetAuthError): number => error.statusCode
// @ts-expect-error A token is text.
export const token: Promise<number> = agent.token()
`
const FILES = {
  'package.json': '{}',
  'esm.mjs': `import { createAgent } from 'fleet-auth-client'${USE}`,
  'common.cjs': `const { createAgent } = require('fleet-auth-client')${USE}`,
  'typed.mts': TYPED,
  'typed.cts': TYPED
}

const cwd = scratchFolder()
for (const [name, text] of Object.entries(FILES)) writeFileSync(join(cwd, name), text)
const packing = ['scripts/client-package.js', '--json', '--pack-destination', cwd]
const [{ filename }] = JSON.parse(
  await succeed(process.execPath, packing, { cwd: ROOT, env: npmEnv })
)
await installWithoutScripts(cwd, `./${filename}`)

const server = await startServerHere(t)
const { url, pin } = (await server.call('GET', '/console/join-target.json')).body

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
}
