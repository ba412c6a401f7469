// The server says how often to check a token, and the agent obeys.
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { HeldToken } from '../../dist/client/agent/held-token.js'
import { now } from '../../dist/client/agent/time.js'
import { CheckSchedule } from '../../dist/client/command/check-schedule.js'
import { runAgentCommand } from '../../dist/client/command/index.js'
import { checkEveryFor, checkEveryIn } from '../../dist/core/api/check-every.js'
import { MINUTE } from '../support/clock.js'
import { scratchFolder, sql } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'
import t from '../support/tap.js'
import { logIn, TERMS } from '../support/trusts.js'

const calls = []
let [said, scope] = []
function before(app) {
  app.addHook('onSend', async function (request, reply) {
    calls.push(request.url)
    if (request.url !== '/session') return
    scope = this
    if (said === null) reply.removeHeader('fleet-check-every')
    else if (said) reply.header('fleet-check-every', said)
  })
}
const fixed = await startHost(t, { agentCheckEvery: '10m' }, { before })
t.beforeEach(() => (said = undefined))

async function paceAt({ origin }, { user, password }, path = '/session', body = '{}') {
  const authorization = `Basic ${btoa(`${user}:${password}`)}`
  const headers = { authorization, ...(body === '{}' && { 'content-type': 'application/json' }) }
  const reply = await fetch(origin + path, { method: 'POST', headers, body })
  await reply.text()
  return reply.headers.get('fleet-check-every')
}

/** Lets the monotonic clock jump ahead. */
function skipper(t) {
  const real = performance.now.bind(performance)
  let skipped = 0
  performance.now = () => real() + skipped
  t.teardown(() => delete performance.now)
  return (ms) => (skipped += ms)
}

t.test('the pace grows with the fleet, and a value that is no pace means a minute', async (t) => {
  t.same([0, 25_000, 50_000, 375_000, 1e6].map(checkEveryFor), [60, 60, 120, 900, 900])
  t.same(['1', '900', '86400'].map(checkEveryIn), [1, 900, 86_400])
  for (const bad of [
    undefined,
    '',
    '0',
    '-5',
    '0.1',
    '5m',
    '1e3',
    '60, 5',
    '86401',
    '9'.repeat(400)
  ]) {
    t.equal(checkEveryIn(bad), 60)
  }
  for (const agentCheckEvery of [0, '2d', 'often']) {
    await t.rejects(startHost(t, { database: ':memory:', agentCheckEvery }), /auto, or .*1s to 1d/)
  }
})

t.test('each kind of login has the header, and a refusal has none', async (t) => {
  const user = await fixed.create()
  const form = new URLSearchParams({ grant_type: 'client_credentials' })
  t.equal(await paceAt(fixed, user), '600')
  t.equal(await paceAt(fixed, user, '/oauth/token', form), '600')
  t.equal(await paceAt(fixed, { ...user, password: 'not the right one' }), null)
  await fixed.admin('PUT', '/trust/ci', TERMS)
  t.equal((await logIn(fixed, 'ci', 'job')).headers['fleet-check-every'], '600')
})

t.test('auto follows growth, is right at a start, and counts only after a change', async (t) => {
  const api = await startHost(t, {}, { before })
  const user = await api.create()
  t.equal(await paceAt(api, user), '60')
  await sql(
    api.database,
    `insert into fleet_auth_users (name, password_hash, generation, active, created_at, arrived_at)
    with recursive n(i) as (select 1 union all select i + 1 from n where i < 27500)
    select 'm' || i, '', '', true, '2030', '2030' from n`
  )
  t.equal(await paceAt(await startHost(t, { database: api.database }), user), '66')

  const skip = skipper(t)
  await api.create()
  skip(MINUTE)
  await eventually(async () => (await paceAt(api, user)) === '66')
  const { lastSeen } = scope.fleetDatabase
  const queries = t.capture(lastSeen, 'run', lastSeen.run)
  skip(MINUTE)
  t.equal(scope.fleetPace.checkEvery(), 66)
  t.equal(queries().length, 0)
})

async function newAgent() {
  const STATE_DIR = join(scratchFolder(), 'state')
  const env = { SERVER_URL: fixed.url, JOIN_KEY: (await fixed.joinKey()).key, STATE_DIR }
  function command(line, once = () => {}) {
    const [stdout, stderr] = [new PassThrough(), new PassThrough()]
    return runAgentCommand(line.split(' '), { env, stdout, stderr, once, on() {} }, 'agent')
  }
  async function checksAfter(minutes, line) {
    const file = join(STATE_DIR, 'shared-token')
    const { uptime, wall, ...rest } = JSON.parse(readFileSync(file, 'utf8'))
    const ms = minutes * MINUTE
    writeFileSync(file, JSON.stringify({ ...rest, uptime: uptime - ms, wall: wall - ms }))
    calls.length = 0
    await command(line)
    return calls.includes('/verify')
  }
  return { command, checksAfter }
}

t.test('token keeps the pace of the login that another process made', async (t) => {
  for (const [header, minutes, line, isChecked] of [
    [undefined, 8, 'token', false],
    [undefined, 10, 'token', true],
    [undefined, 2, 'token --check-every 1m', true],
    [null, 1, 'token', true],
    ['0', 0, 'token', false]
  ]) {
    said = header
    const { command, checksAfter } = await newAgent()
    t.equal(await command('token'), 0)
    t.equal(await checksAfter(minutes, line), isChecked, `${header}, ${minutes}, ${line}`)
  }
})

t.test('run keeps the pace', async (t) => {
  said = '1'
  const { command } = await newAgent()
  let stop
  calls.length = 0
  const exited = command('run', (_signal, listener) => (stop = listener))
  await eventually(() => calls.filter((url) => url === '/verify').length >= 2)
  stop()
  t.equal(await exited, 0)
})

t.test('checks spread out at first, and then come an interval after a login', async (t) => {
  const claims = Buffer.from('{"iat":0,"exp":3600}').toString('base64url')
  const login = () => new HeldToken({ token: `a.${claims}.c`, checkEvery: 900 }, '', now(), 0.5)
  const minutesLeft = (schedule) => Math.round(schedule.dueInMs / MINUTE)
  const left = login()
  const skip = skipper(t)
  let share = 0
  t.capture(Math, 'random', () => share)
  const fleet = [0, 0.4, 0.8].map((drawn) => {
    share = drawn
    const schedule = new CheckSchedule(undefined)
    schedule.follow(login())
    return schedule
  })
  t.same(fleet.map(minutesLeft), [0, 6, 12])

  const [one] = fleet
  share = 0.4
  one.follow(login())
  t.same([minutesLeft(one), one.isLoginNear], [14, false])
  skip(25 * MINUTE)
  t.same([minutesLeft(one), one.isLoginNear], [0, true])
  one.spreadAgain()
  one.follow(login())
  t.equal(minutesLeft(one), 6, 'after an outage')

  const own = new CheckSchedule(300)
  own.follow(left)
  t.same([own.dueInMs, own.isLoginNear], [0, false], 'a token that an earlier process left')
  own.noteCheck()
  t.equal(minutesLeft(own), 2)
})
