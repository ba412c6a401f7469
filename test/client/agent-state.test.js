// The agent's state folder and its trust in the server.
import { once } from 'node:events'
import { cpSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:https'
import { join } from 'node:path'
import { MachineAgent } from '../../dist/client/agent/agent.js'
import { createAgent, FleetAuthError } from '../../dist/client/index.js'
import { selfSignedPair } from '../support/certificates.js'
import { claimsOf, userPath } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { freePort, launch, ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import t from '../support/tap.js'
import { failureOf, newMachine } from './machine.js'

const next = await selfSignedPair('next')
const nextFile = join(scratchFolder(), 'next.pem')
writeFileSync(nextFile, next.cert)
const server = await startServerHere(t, { TLS_NEXT_CA_FILE: nextFile })
const BY_FOLDER_ALONE = { url: undefined, pin: undefined, joinKey: undefined }

function joinSh({ options: { url, pin, stateDir, joinKey } }) {
  const env = { SERVER_URL: url, PIN: pin, STATE_DIR: stateDir, JOIN_KEY: joinKey }
  return launch('sh', [join(ROOT, 'examples/join.sh')], { env }).exited
}

t.test('agents that race on one folder are one user, also when both rotate', async (t) => {
  const machine = await newMachine(t, server)
  const agents = [machine.start(), machine.start()]
  const tokens = await Promise.all(agents.map((agent) => agent.token()))
  const { user, password } = machine.credentials()
  for (const token of tokens) t.equal(claimsOf(token).sub, user)
  t.equal(statSync(machine.path('password')).mode & 0o777, 0o600)

  await Promise.all(agents.map((agent) => agent.rotate()))
  t.not(machine.read('password'), password)
  t.equal((await server.login(machine.credentials())).status, 200)
  t.match(await joinSh(machine), { code: 0 })
  t.equal(machine.read('credentials'), `${user}:${machine.read('password')}\n`)
  t.equal(claimsOf(await machine.start(BY_FOLDER_ALONE).token()).sub, user)

  await server.admin('POST', userPath(user, '/password'), { password })
  t.same(await server.statuses(await machine.start().token()), [200], 'as after a restore')
  t.equal(machine.read('password'), password)
})

t.test('it goes on with what join.sh made, or left unfinished', async (t) => {
  const machine = await newMachine(t, server)
  await joinSh(machine)
  const made = machine.credentials()
  for (const [missing, options] of [[[]], [['joined']], [['joined'], { joinKey: undefined }]]) {
    for (const file of ['name', 'password', 'url', ...missing]) rmSync(machine.path(file))
    t.equal(claimsOf(await machine.start(options).token()).sub, made.user)
    t.same([machine.credentials(), machine.read('url')], [made, server.url])
  }
})

t.test('a name that the key refused is changed with the settings', async (t) => {
  const machine = await newMachine(t, server, { prefix: 'site-' })
  t.match(await failureOf(machine.start().token()), { code: 'invalid_field', message: /prefix/ })
  t.match(claimsOf(await machine.start({ prefix: 'site-' }).token()).sub, /^site-/)
})

t.test("rotateEvery counts by the server's clock, across restarts", async (t) => {
  const machine = await newMachine(t, server)
  const first = new MachineAgent({ ...machine.options, rotateEvery: '1d' })
  await first.token()
  await first.upkeep()
  first.close()
  const password = machine.read('password')
  t.equal((await server.login(machine.credentials())).status, 200)
  writeFileSync(machine.path('password-since'), `${machine.read('password-since') - 86_401}`)
  await machine.start({ rotateEvery: '1d' }).token()
  await eventually(() => machine.read('password') !== password)
  t.equal((await server.login(machine.credentials())).status, 200)
})

t.test('it learns of the next CA, and the pin mends a ca.pem that does not vouch', async (t) => {
  const machine = await newMachine(t, server)
  await machine.start().token()
  const served = machine.read('ca.pem')
  writeFileSync(machine.path('ca.pem'), readFileSync(join(server.cwd, 'certs/ca.pem')))
  t.not(machine.read('ca.pem'), served)
  await machine.start(BY_FOLDER_ALONE).token()
  await eventually(() => machine.read('ca.pem') === served)

  for (const [text, message] of [
    [next.cert, /is not trusted/],
    ['half a fi', /ca.pem is damaged/]
  ]) {
    writeFileSync(machine.path('ca.pem'), text)
    t.match(await failureOf(machine.start(BY_FOLDER_ALONE).token()), { message })
    await machine.start().token()
    t.equal(machine.read('ca.pem'), served)
  }
})

t.test('a banned machine learns of the next CA too', async (t) => {
  const machine = await newMachine(t, server)
  await machine.start().token()
  const served = machine.read('ca.pem')
  await server.admin('POST', '/blacklist/user', { user: machine.credentials().user })
  const banned = await newMachine(t, server)
  cpSync(machine.options.stateDir, banned.options.stateDir, { recursive: true })
  writeFileSync(banned.path('ca.pem'), readFileSync(join(server.cwd, 'certs/ca.pem')))
  t.match(await failureOf(banned.start(BY_FOLDER_ALONE).token()), { code: 'invalid_credentials' })
  t.equal(banned.read('ca.pem'), served)
})

t.test('it takes no CA that does not vouch, or that another replica confirmed', async (t) => {
  const own = await selfSignedPair('localhost')
  const both = `${own.cert}\n${next.cert}`
  const answers = []
  const replicas = createServer(own, (_request, reply) => reply.end(answers.shift()))
  await once(replicas.listen(0, 'localhost'), 'listening')
  t.teardown(() => replicas.close())

  const stateDir = scratchFolder()
  const files = { credentials: `a:fa${'0'.repeat(40)}\n`, joined: '', 'ca.pem': own.cert }
  for (const [name, text] of Object.entries(files)) writeFileSync(join(stateDir, name), text)
  const agent = new MachineAgent({ stateDir, url: `https://localhost:${replicas.address().port}` })
  t.teardown(() => agent.close())
  for (const [served, kept] of [
    [[next.cert], own.cert],
    [[both, own.cert], own.cert],
    [[both, both], both]
  ]) {
    answers.push(...served)
    const error = await failureOf(agent.server.refreshCa())
    t.equal(/not trusted/.test(error.message), served.length === 1)
    t.strictSame([readFileSync(join(stateDir, 'ca.pem'), 'utf8'), answers], [kept, []])
  }
})

t.test('a mistake gets one line, which says whether to try again', async (t) => {
  const damaged = await newMachine(t, server)
  mkdirSync(damaged.options.stateDir)
  writeFileSync(damaged.path('credentials'), '\0\0\0')
  for (const [options, message, retryAfter] of [
    [{ pin: `sha256//${'A'.repeat(43)}=` }, /does not match the pin/],
    [{ pin: undefined }, /is not trusted .* pin or CA/],
    [{ url: `${server.url}/wrong` }, /gave 404 .* Check the address/],
    [{ url: `https://127.0.0.1:${await freePort()}` }, /did not answer \(ECONNREFUSED/, 1],
    [{ joinKey: 'fajk_wrong' }, /join_key_invalid.* Check that the key is whole/],
    [{ joinKey: undefined }, /has not joined yet/],
    [{ stateDir: damaged.options.stateDir }, /credentials is damaged/],
    [{ stateDir: nextFile }, /^Cannot read .* Check the state folder/]
  ]) {
    const error = await failureOf((await newMachine(t, server)).start(options).token())
    t.type(error, FleetAuthError)
    t.match(error.message, message)
    t.notMatch(error.message, /\n|fa[0-9a-f]{40}|fajk_\w{8}/)
    t.equal(error.retryAfter, retryAfter)
  }
})

t.test('a bad option is refused at once', async (t) => {
  for (const [options, message] of [
    [{ url: 'http://auth.example.com' }, /https/],
    [{ rotateEvery: '1h' }, /every day or more/],
    [{ statedir: 'x' }, /no option "statedir"/],
    [{ ca: 'ca.pem' }, /PEM/],
    [{ scopes: [] }, /scopes/]
  ]) {
    t.throws(() => createAgent({ stateDir: 'unused', ...options }), message)
  }
})
