import { X509Certificate } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from '../support/tap.js'
import { selfSignedPair } from '../support/certificates.js'
import { basic, outcome } from '../support/client.js'
import { controlClock, DAY, HOUR, SECOND } from '../support/clock.js'
import { runCommand } from '../support/command.js'
import { scratchFolder, sql } from '../support/database.js'
import { INVALID, names, show, summary, UNKNOWN } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const clock = controlClock(t)
const api = await startHost(t)
const { database } = api
const pause = (ms) => clock.setSystemTime(clock.now + ms)
const hash = (text) => Buffer.from(text).toString('hex').padEnd(16, '0')
const create = (name) => api.create({ 'user-name': name })
const list = (...flags) =>
  runCommand(['user', 'list', ...flags], { env: { DATABASE_URL: database } })

/** It stores what it saw when it is closed. */
async function startReplica(t) {
  const host = await startHost(t, { database })
  const logIn = (user, userAgent, fleetAgent) => {
    const headers = { 'user-agent': userAgent, 'fleet-agent': fleetAgent }
    return host.call('POST', '/session', { auth: basic(user), body: {}, headers })
  }
  return { ...host, logIn, flush: () => host.app.close() }
}

t.test('the version is that of the latest login that got a token', async (t) => {
  const replica = await startReplica(t)
  const cases = {
    'v-agent': ['fleet-agent/0.4.0', '0.4.0'],
    'v-curl': ['curl/8.5.0', null],
    'v-huge': [`fleet-agent/0.4.0 ${'x'.repeat(5000)}`, null],
    'v-join': ['fleet-join/0.3.9-rc.1 curl/8', '0.3.9-rc.1'],
    'v-malformed': ["fleet-agent/0.4'<b>", null],
    'v-released': [undefined, null]
  }
  const users = {}
  for (const [name, [userAgent]] of Object.entries(cases)) {
    users[name] = await create(name)
    await replica.logIn(users[name], 'fleet-agent/0.1.0')
    t.equal((await replica.logIn(users[name], userAgent, 'instance=?;ca;=;')).status, 200)
  }
  const oauth = (host, name, path, form) => {
    const headers = { 'user-agent': 'fleet-agent/0.5.0' }
    return host.call('POST', `/oauth/${path}`, { auth: basic(users[name]), form, headers })
  }
  users['v-oauth'] = await create('v-oauth')
  await oauth(replica, 'v-oauth', 'token', { grant_type: 'client_credentials' })
  await replica.flush()

  pause(SECOND)
  const later = await startReplica(t)
  await later.logIn({ user: 'v-agent', password: 'wrong horse' }, 'fleet-agent/0.5.0')
  await oauth(later, 'v-agent', 'token', { grant_type: 'password' })
  await oauth(later, 'v-agent', 'introspect', { token: 'any' })
  await later.flush()

  for (const [name, [, version]] of Object.entries(cases)) {
    t.equal((await show(api, name)).agent_version, version, name)
  }
  t.equal((await api.auth.getUser('v-oauth')).agentVersion, '0.5.0')
  const picked = (version) => names(api, { prefix: 'v-', agent_version: version })
  t.strictSame(await picked('0.4.0'), ['v-agent'])
  t.strictSame(await picked('not:none'), ['v-agent', 'v-join', 'v-oauth'])
  t.strictSame(await picked('none'), ['v-curl', 'v-huge', 'v-malformed', 'v-released'])
  const { stdout } = await list('--agent-version', 'not:0.5.0', '--sort', 'last_seen')
  t.strictSame(stdout.match(/^v-\w+/gm).sort(), Object.keys(cases))
  t.match(stdout, /v-join .* 0\.3\.9-rc\.1/)

  pause(SECOND)
  const now = new Date().toISOString()
  await sql(database, `update fleet_auth_sightings set login_at = '${now}'`)
  t.strictSame(await picked('not:none'), [], 'a login through an older replica makes it unknown')
  pause(SECOND)
  const last = await startReplica(t)
  await oauth(last, 'v-agent', 'introspect', { token: 'any' })
  await last.logIn(users['v-join'], 'fleet-join/0.4.0')
  await last.flush()
  t.strictSame(await picked('not:none'), ['v-join'], 'until the next token')
})

t.test('a clone is noticed and a reboot is not, in whichever order replicas store', async (t) => {
  // A letter is an instance, or with "-" a client that names none. The digit is the replica.
  const many = [...'abcdefghijklmnopqrst'].map((letter) => `${letter}0`).join(' ')
  const clones = [
    'a0 b0 a0',
    'a0 b1 a0',
    'a0 b1 a1',
    'a1 b0 a0',
    'a1 b0 a1',
    'a0 b1 a2',
    'a0 b2 a1'
  ]
  clones.push('a0 b1 c2 a2', 'a1 b0 a2', 'a0 -1 b1 -2 a2', `${many} ${many}`, `${many} c1`)
  const reboots = [
    'a0 b0',
    'a0 b1',
    'a1 b0',
    'a0 a2 b1',
    'a0 a2 b1 b0',
    'a2 b1 c0',
    'a0 -1 a2',
    many
  ]
  const replicas = [await startReplica(t), await startReplica(t), await startReplica(t)]
  const nameOf = (logins) => `c-${[...clones, ...reboots].indexOf(logins)}`
  for (const logins of [...clones, ...reboots]) {
    const user = await create(nameOf(logins))
    for (const [letter, replica] of logins.split(' ')) {
      pause(SECOND)
      const header = letter === '-' ? undefined : `instance=${hash(letter)}`
      await replicas[replica].logIn(user, undefined, header)
    }
  }
  for (const replica of replicas) await replica.flush()

  for (const logins of [...clones, ...reboots]) {
    t.equal((await show(api, nameOf(logins))).cloned, clones.includes(logins), logins)
  }
  t.strictSame(await names(api, { cloned: true }), clones.map(nameOf).sort())
  t.strictSame(await names(api, { prefix: 'c-', cloned: false }), reboots.map(nameOf).sort())
  t.equal((await summary(api)).cloned, clones.length)
  t.equal((await api.auth.getUser('c-0')).cloned, true)
  const { stdout } = await runCommand(['status'], { env: { DATABASE_URL: database } })
  t.match(stdout, `Cloned: ${clones.length} users. See: fleet-auth user list --cloned`)
  t.match((await list('--cloned')).stdout, /^c-0 .* cloned$/m)

  pause(23 * HOUR)
  t.equal((await summary(api)).cloned, clones.length)
  pause(HOUR)
  t.equal((await summary(api)).cloned, 0, 'for a day')
})

t.test('a clone is noticed after many reboots, and never by a refused login', async (t) => {
  const replica = await startReplica(t)
  const [worn, guessed, quick] = [
    await create('worn'),
    await create('guessed'),
    await create('quick')
  ]
  const logIn = (host, user, letter) => host.logIn(user, undefined, `instance=${hash(letter)}`)
  for (const letter of 'abcdefgh') await logIn(replica, worn, letter)
  for (const letter of 'aba') await logIn(replica, quick, letter)
  await logIn(replica, guessed, 'a')
  await logIn(replica, { ...guessed, password: 'wrong horse' }, 'b')
  await logIn(replica, guessed, 'a')
  await replica.flush()
  t.strictSame(await names(api, { cloned: true }), ['quick'], 'also in one millisecond')

  pause(2 * DAY)
  const restarted = await startReplica(t)
  for (const letter of 'wxyzx') await logIn(restarted, worn, letter)
  await restarted.flush()
  t.strictSame(await names(api, { cloned: true }), ['worn'])
})

t.test('--without-ca names the machines that a swap would strand', async (t) => {
  const pems = []
  for (const name of 'abcde') pems.push((await selfSignedPair(name)).cert)
  const [old, next] = pems
  const { fingerprint256 } = new X509Certificate(next)
  const short = (pem) =>
    new X509Certificate(pem).fingerprint256.replaceAll(':', '').slice(0, 16).toLowerCase()
  const replica = await startReplica(t)
  const saved = { 'ca-both': [old, next], 'ca-next': [next], 'ca-old': [old], 'ca-silent': [] }
  for (const [name, cas] of Object.entries(saved)) {
    const header = `instance=${hash('a')}; later=1; ca=${cas.map(short)}`
    await replica.logIn(await create(name), undefined, header)
  }
  await create('ca-unseen')
  await replica.flush()

  const stranded = ['ca-old', 'ca-silent', 'ca-unseen']
  t.strictSame(await names(api, { prefix: 'ca-', without_ca: fingerprint256 }), stranded)
  const file = join(scratchFolder(), 'next-ca.pem')
  const without = (contents) => {
    writeFileSync(file, contents)
    return list('--prefix', 'ca-', '--without-ca', file)
  }
  const lacking = async (contents) => (await without(contents)).stdout.match(/^ca-\w+/gm)
  for (const contents of [
    next,
    Buffer.from(`\ufeff${next.replaceAll('\n', '\r\n')}`, 'utf16le'),
    `subject=CN = b\n${next.replace(/^/gm, '    ')}`,
    JSON.stringify(next),
    next.replaceAll('\n', ' '),
    next.repeat(5)
  ]) {
    t.strictSame(await lacking(contents), stranded)
  }
  t.strictSame(
    await lacking(old + next),
    ['ca-next', ...stranded],
    'those that lack any of several'
  )
  for (const [contents, problem] of [
    ['', /has no certificate/],
    [old + next.slice(0, 200), /damaged or cut short/],
    [pems.join('\n'), /has 5 CAs/]
  ]) {
    t.match(await without(contents), { code: 1, stderr: problem })
  }
})

t.test('the filters are checked, and pick nobody for a change', async (t) => {
  for (const query of [
    'agent_version=old',
    'agent_version=not:',
    'without_ca=ca.pem',
    'without_ca=9b1e'
  ]) {
    t.strictSame(outcome(await api.admin('GET', `/user?${query}`)), INVALID, query)
  }
  for (const where of [{ cloned: true }, { agent_version: 'none' }, { without_ca: hash('a') }]) {
    t.strictSame(outcome(await api.admin('POST', '/fleet/ban', { where })), UNKNOWN)
  }
})
