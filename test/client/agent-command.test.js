// The agent's command in this process: its errors, its size, and the routes that give it out.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import { runAgentCommand } from '../../dist/client/command/index.js'
import { unattendedLines } from '../../dist/core/joining/join-command.js'
import { claimsOf } from '../support/client.js'
import { SECOND } from '../support/clock.js'
import { scratchFolder } from '../support/database.js'
import { startHost } from '../support/host.js'
import { startServerHere } from '../support/server-here.js'
import { freePort, ROOT } from '../support/server.js'
import t from '../support/tap.js'

const server = await startServerHere(t)
const { url, pin } = (await server.call('GET', '/console/join-target.json')).body
const { key } = await server.joinKey({ uses: 100 })

async function agent(line, variables) {
  const env = { SERVER_URL: url, PIN: pin, JOIN_KEY: key, STATE_DIR: scratchFolder(), ...variables }
  const [stdout, stderr] = [new PassThrough(), new PassThrough()]
  const code = await runAgentCommand(line.split(' '), { env, stdout, stderr, once() {} }, 'agent')
  return { code, stdout: String(stdout.read() ?? ''), stderr: String(stderr.read() ?? '') }
}

t.test('the server gives anyone both programs, and the agent is small', async (t) => {
  const files = { '/agent.mjs': 'dist/agent.mjs', '/join.sh': 'examples/join.sh' }
  for (const [path, file] of Object.entries(files)) {
    const { status, text } = await server.call('GET', path)
    t.strictSame([status, text], [200, readFileSync(join(ROOT, file), 'utf8')])
  }
  const { text } = await server.call('GET', '/agent.mjs')
  t.ok(Buffer.byteLength(text) < 150_000, `${Buffer.byteLength(text)} bytes`)
  t.match(text, '\nasync function keepToken(', 'not minified')
  t.notMatch(text, /^import .* from "(?!node:)/m)
})

t.test('there are no unattended lines where they cannot work', async (t) => {
  const host = await startHost(t)
  const ofHost = (await host.call('GET', '/console/join-target.json')).body
  t.equal((await host.call('GET', '/agent.mjs')).status, 404)
  const count = (target) => Object.keys(unattendedLines({ url, ...target }, { key })).length
  const hasPrograms = true
  const targets = [ofHost, { hasPrograms, pin }, { hasPrograms, url: 'http://a' }, { hasPrograms }]
  t.strictSame(targets.map(count), [0, 0, 0, 2])
})

t.test('flags win over variables, and once joined the folder is enough', async (t) => {
  const folder = scratchFolder()
  writeFileSync(join(folder, 'key'), `\uFEFF${key}\r\n`, 'utf16le')
  const trust = `--server-url ${url} --pin ${pin}`
  const flags = `${trust} --join-key-file ${folder}/key --agent-user flagged`
  const wrong = { SERVER_URL: 'x', PIN: 'x', JOIN_KEY: 'x', AGENT_USER: 'x' }
  t.strictSame(await agent(`join ${flags} --state-dir ${folder}`, wrong), {
    code: 0,
    stdout: `Joined as flagged. The name and password are in ${folder}/credentials.\n`,
    stderr: ''
  })
  const bare = { SERVER_URL: '', PIN: '', JOIN_KEY_FILE: `${folder}/deleted`, STATE_DIR: folder }
  t.equal(claimsOf((await agent('token', bare)).stdout).sub, 'flagged')
})

t.test('token stays for a slow renewal, so that the next call shares it', async (t) => {
  const slow = { ms: 0 }
  const before = (app) => {
    app.addHook('onRequest', () => sleep(slow.ms))
  }
  const host = await startHost(t, { tokenTtl: 8 }, { before })
  const { key } = await host.joinKey()
  const machine = { SERVER_URL: host.url, PIN: '', JOIN_KEY: key, STATE_DIR: scratchFolder() }
  const { stdout: first } = await agent('token', machine)
  const { now } = Date
  t.capture(Date, 'now', () => now() + 5 * SECOND)
  slow.ms = 1300
  await agent('token', machine)
  t.notMatch(readFileSync(join(machine.STATE_DIR, 'shared-token'), 'utf8'), first.trim())
})

t.test('each mistake gets one line with no secret, and the exit code of join.sh', async (t) => {
  const folder = scratchFolder()
  const damaged = join(folder, 'damaged')
  mkdirSync(damaged)
  for (const name of ['credentials', 'joined']) writeFileSync(join(damaged, name), '')
  const away = `https://127.0.0.1:${await freePort()}`
  const mistakes = [
    ['joyn', /Give one command/],
    [`join ${key}`, /Give one command/],
    [`join --join-key ${key}`, /never an argument/],
    [`join --${key}`, /no flag by that name/],
    ['join --pim x', /no flag --pim/],
    ['join --pin --tries 1', /--pin needs a value/],
    ['token --mode 600', /Only run and sidecar take --mode/],
    ['token --again', /Only join takes --again/],
    ['join --again=no', /takes no value/],
    ['join --check-every 1m', /Only run and token take/],
    [`join --ca-file ${folder}/none`, /CA_FILE names no file/],
    ['join', /holds no certificate/, { CA_FILE: join(ROOT, 'LICENSE') }],
    ['join --tries many', /TRIES must be/],
    ['join', /Set SERVER_URL/, { SERVER_URL: '' }],
    [`join --server-url ${key}`, /must begin with https/],
    ['run', /Set JOIN_KEY_FILE or JOIN_KEY/, { JOIN_KEY: '' }],
    [`join --join-key-file ${key}`, /no file that can be read/],
    [`join --join-key-file ${damaged}/joined`, /is empty/],
    ['run', /join_key_invalid.*Check that the key/, { JOIN_KEY: key.slice(0, -1) }],
    [`run --pin sha256//${'A'.repeat(43)}=`, /does not match the pin/],
    ['join', /is not trusted.* set CA_FILE/, { PIN: '' }],
    ['token', /credentials is damaged/, { STATE_DIR: damaged }],
    ['run --mode rw', /--mode must be octal/],
    ['run --owner no-such-account', /--owner names a user that/],
    ['run --check-every 0', /--check-every must be/],
    ['run --rotate-every 1h', /--rotate-every must be 1d/],
    [`run --token-file ${folder}/none/token`, /folder is missing/],
    [`run --token-file ${damaged}/credentials`, /that the agent needs/, { STATE_DIR: damaged }],
    ['join --tries 1', /did not answer.*again later/, { SERVER_URL: away }, 75],
    ['token --tries 1', /did not answer.*again later/, { SERVER_URL: away }, 75]
  ]
  for (const [line, message, env, exitCode = 1] of mistakes) {
    const { code, stdout, stderr } = await agent(line, env)
    t.strictSame([code, stdout, stderr.split('\n').length], [exitCode, '', 2], String(message))
    t.match(stderr, message)
    t.notMatch(stderr, key.slice(-20, -1))
  }
})
