// What the agent says and does when the server has changed, or has forgotten the machine.
import { createHash, X509Certificate } from 'node:crypto'
import { existsSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { hostname } from 'node:os'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { MachineAgent } from '../../dist/client/agent/agent.js'
import { runAgentCommand } from '../../dist/client/command/index.js'
import { selfSignedPair } from '../support/certificates.js'
import { claimsOf, userPath } from '../support/client.js'
import { MINUTE } from '../support/clock.js'
import { scratchFolder } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'
import { ROOT } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import t from '../support/tap.js'
import { failureOf, newMachine } from './machine.js'

const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'))
const next = await selfSignedPair('next')
const nextFile = join(scratchFolder(), 'next.pem')
writeFileSync(nextFile, next.cert)
const server = await startServerHere(t, { TLS_NEXT_CA_FILE: nextFile })
const other = await startServerHere(t)
const caFile = join(server.cwd, 'certs/ca.pem')
const presentCa = readFileSync(caFile, 'utf8')
const servedCa = (await server.call('GET', '/ca.pem')).text

const requests = []
let isAway = false
const host = await startHost(t, undefined, {
  before(app) {
    app.addHook('onRequest', async (request, reply) => {
      requests.push(request)
      if (isAway) return reply.code(503).send('Down for now')
    })
  }
})
t.beforeEach(() => (isAway = false))

async function command(line, machine, changes, stopAt) {
  const { url, pin, joinKey, stateDir, ...more } = { ...machine.options, ...changes }
  const env = { SERVER_URL: url, PIN: pin, JOIN_KEY: joinKey, STATE_DIR: stateDir, TRIES: '1' }
  const [stdout, stderr] = [new PassThrough(), new PassThrough()]
  const io = { env: { ...env, ...more }, stdout, stderr, once() {}, on() {} }
  let told = ''
  stderr.on('data', (text) => (told += text))
  if (stopAt) io.once = (signal, stop) => stderr.on('data', () => stopAt.test(told) && stop())
  const code = await runAgentCommand(line.split(' '), io, 'agent')
  return { code, stdout: String(stdout.read() ?? '').trim(), stderr: told }
}

async function joined(t, where = server) {
  const machine = await newMachine(t, where)
  t.match(await command('join', machine), { code: 0, stdout: /^Joined as/ })
  return Object.assign(machine, { user: machine.read('name') })
}

function filesOf({ options, read }) {
  const names = readdirSync(options.stateDir).filter((name) => name !== 'joining-again')
  return Object.fromEntries(names.map((name) => [name, read(name)]))
}

t.test('it tells its version, and the server its instance and CAs', async (t) => {
  const machine = await joined(t, host)
  t.has(await command('--version', machine), { code: 0, stdout: version })
  await command('token', machine, { CA_FILE: nextFile })
  const { headers } = requests.findLast(({ url }) => url === '/session')
  const hash = (data) => createHash('sha256').update(data).digest('hex').slice(0, 16)
  const bootFile = '/proc/sys/kernel/random/boot_id'
  const bootId = existsSync(bootFile) ? readFileSync(bootFile, 'utf8').trim() : ''
  const instance = bootId && `instance=${hash(`${bootId} ${hostname()}`)}; `
  t.has(headers, {
    'user-agent': `fleet-agent/${version}`,
    'fleet-agent': `${instance}ca=${hash(new X509Certificate(next.cert).raw)}`
  })
})

t.test('token checks a shared token once a minute, and outlasts an outage', async (t) => {
  const machine = await joined(t, host)
  const token = async (flags = '') => (await command(`token${flags}`, machine)).stdout
  const { now } = Date
  let minutes = 0
  t.capture(Date, 'now', () => now() + minutes * MINUTE)
  // Else the shared token would be due, as after a boot.
  function waitAMinute() {
    minutes++
    const shared = JSON.parse(machine.read('shared-token'))
    const aged = { ...shared, uptime: shared.uptime - MINUTE }
    writeFileSync(machine.path('shared-token'), JSON.stringify(aged))
  }
  const first = await token()
  waitAMinute()
  requests.length = 0
  t.same([await token(), await token()], [first, first])
  t.same(
    requests.map(({ url }) => url),
    ['/verify']
  )

  await host.admin('DELETE', userPath(machine.user, '/tokens'))
  waitAMinute()
  isAway = true
  t.equal(await token(), first)
  t.has(await command('token --fresh', machine), { code: 75, stdout: '' })
  isAway = false
  waitAMinute()
  const second = await token()
  t.same(await host.statuses(first, second), [401, 200])
  t.not(await token(' --fresh'), second)

  await host.admin('PATCH', userPath(machine.user), { active: false })
  waitAMinute()
  t.match(await command('token', machine), { code: 1, stdout: /^$/, stderr: /banned/ })
})

t.test('status names the cause, and never joins', async (t) => {
  const machine = await newMachine(t, host)
  t.match(await command('status', machine), { code: 1, stdout: /Cause: .*has not joined yet/ })
  t.notOk(existsSync(machine.options.stateDir))
  await command('join', machine)
  const user = machine.read('name')
  const { code, stdout } = await command('status --json', machine, { url: '' })
  const { exp } = claimsOf(JSON.parse(machine.read('shared-token')).text)
  const report = { user, server: host.url, expires_at: new Date(exp * 1000).toISOString() }
  t.has([code, JSON.parse(stdout)], [0, { ...report, accepted: true }])
  await host.admin('DELETE', userPath(user))
  t.match(await command('status', machine), { code: 1, stdout: /not accepted\n.*join --again/ })
  isAway = true
  t.match(await command('status', machine), { code: 75, stdout: /not known\n.*again later/ })
})

t.test('a command that finds no identity says where it looked', async (t) => {
  const [machine, other] = [await newMachine(t, host), await joined(t, host)]
  const [here, folder] = [process.cwd(), scratchFolder()]
  t.teardown(() => process.chdir(here))
  process.chdir(folder)
  const looked = `no identity in ${machine.options.stateDir}. `
  t.match(await command('status', machine), { stdout: `${looked}If this machine has joined` })
  symlinkSync(other.options.stateDir, 'fleet-agent')
  for (const lack of [{ url: '' }, { joinKey: '' }]) {
    t.match(await command('join --again', machine, lack), { stderr: `${looked}./fleet-agent has` })
  }
})

t.test('a machine that the server forgot joins again, but only when told to', async (t) => {
  const machine = await joined(t)
  const { key: joinKey, id } = await server.joinKey()
  t.match(await command('join', machine, { joinKey }), { code: 0, stdout: /^Already joined/ })
  await server.admin('DELETE', userPath(machine.user))
  const before = filesOf(machine)
  const refused = { code: 1, stdout: /^$/, stderr: /--again/ }
  t.match(await command('join', machine, { joinKey }), refused)
  t.match(await command('join --again', machine, { joinKey: 'fajk_wrong' }), { code: 1 })
  t.strictSame(filesOf(machine), before)
  t.match(await command('run', machine, { joinKey }, /Still trying/), { stderr: /--again/ })

  const { code, stdout } = await command('join --again', machine, { joinKey, url: '', pin: '' })
  const [replaced] = /replaced-\w+\.\d+Z/.exec(stdout)
  t.same([code, machine.read(`${replaced}/credentials`)], [0, before.credentials])
  t.same([machine.read('joined-with'), existsSync(machine.path('joining-again'))], [id, false])
  t.equal(machine.read('recent-passwords'), machine.read('password'))
  t.equal((await server.login(machine.credentials())).status, 200)
})

t.test('a folder of a release has an unknown key, and an outage does not fail it', async (t) => {
  const machine = await joined(t, host)
  rmSync(machine.path('joined-with'))
  await host.admin('DELETE', userPath(machine.user))
  t.match(await command('join', machine), { code: 1, stderr: /--again/ })
  isAway = true
  t.match(await command('join', machine), { code: 0 })
})

t.test('nothing of another server is saved, until the machine joins it', async (t) => {
  const machine = await joined(t)
  const before = filesOf(machine)
  const { url, pin, joinKey } = (await newMachine(t, other)).options
  for (const line of ['join', 'token', 'status']) {
    t.has(await command(line, machine, { url, pin, joinKey }), { code: 1 })
    t.strictSame(filesOf(machine), before, line)
  }
  t.has(await command('join --again', machine, { url, pin, joinKey }), { code: 0 })
  const { stdout } = await command('token', machine, { url: '', pin: '' })
  t.same(await other.statuses(stdout), [200])
})

t.test('a pin mends ca.pem in join, and a key that has served needs no file', async (t) => {
  const machine = await joined(t)
  writeFileSync(machine.path('ca.pem'), next.cert)
  t.match(await command('join', machine, { pin: '' }), { stderr: /is not trusted/ })
  t.has(await command('join', machine), { code: 0, stderr: '' })
  t.equal(machine.read('ca.pem'), servedCa)
  rmSync(machine.path('joined'))
  t.has(await command('join', machine, { JOIN_KEY_FILE: machine.path('gone') }), { code: 0 })
})

t.test('the next CA is kept', async (t) => {
  const machine = await newMachine(t, server, { scopes: ['read'] })
  const ca = presentCa.replaceAll('\n', '\\n')
  const agent = machine.start({ pin: undefined, ca })
  await agent.token()
  agent.close()
  t.equal(machine.read('ca.pem'), servedCa, 'beside the option ca, and closed at once')

  writeFileSync(machine.path('ca.pem'), presentCa)
  const greedy = machine.start({ scopes: ['all'] })
  t.match(await failureOf(greedy.token()), { code: 'insufficient_scope' })
  t.equal(machine.read('ca.pem'), servedCa, 'refused a scope')

  const { stdout: shared } = await command('token', machine)
  writeFileSync(machine.path('ca.pem'), presentCa)
  const restarted = new MachineAgent(machine.options, { shareToken: true })
  t.teardown(() => restarted.close())
  t.equal(await restarted.token(), shared)
  await eventually(() => machine.read('ca.pem') === servedCa)

  // A state folder that is a link to nowhere takes no write, even from root.
  const blocked = await newMachine(t, server)
  const patient = new MachineAgent({ ...blocked.options, pin: undefined, ca })
  t.teardown(() => patient.close())
  symlinkSync(join(scratchFolder(), 'missing/deeper'), blocked.options.stateDir)
  await patient.upkeep()
  rmSync(blocked.options.stateDir)
  await patient.upkeep()
  t.equal(blocked.read('ca.pem'), servedCa, 'once the disk takes it')
})

t.test('after a restore it finds the password that the server holds', async (t) => {
  const machine = await joined(t, host)
  const { user, password: first } = machine.credentials()
  // These are past the limit on guesses.
  for (let count = 0; count < 11; count++) {
    writeFileSync(machine.path('credentials'), `${user}:fa${String(count).padStart(40, '0')}\n`)
    await command('join', machine)
  }
  t.same(await host.statuses(await machine.start().token()), [200])
  t.equal(machine.read('password'), first)
})

t.test('a space after the password does no harm', async (t) => {
  const machine = await joined(t, host)
  const credentials = machine.read('credentials')
  writeFileSync(machine.path('credentials'), credentials.replace('\n', ' \r\n'))
  await machine.start().token()
  t.equal(machine.read('credentials'), credentials)
})
