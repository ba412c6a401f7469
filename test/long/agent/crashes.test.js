// An agent's process is cut short at each step of a join and of a rotation, and must get back in.
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import FakeTimers from '@sinonjs/fake-timers'
import t from 'tap'
import { times } from '../../support/host.js'
import { fetchAgent, newMachine } from '../../support/machine.js'
import { startServerHere } from '../../support/server-here.js'
import { meddlingProxy } from './meddling-proxy.js'

const PROGRAM = join(import.meta.dirname, 'program.js')
const DYING = ['--import', join(import.meta.dirname, 'die-at-write.js')]
const AT_ONCE = 3
const PAST_THE_GRACE_MS = 2 * 3_600_000

const clock = FakeTimers.install({ now: Date.now(), toFake: ['Date'], shouldAdvanceTime: true })
t.teardown(() => clock.uninstall())
const server = await startServerHere(t)
const command = await fetchAgent(server)

const JOBS = {
  join: { args: [command, 'token'], path: '/join' },
  rotation: { args: [PROGRAM, 'rotate'], path: '/password', isJoined: true }
}

/** What befalls one request. Each may leave something in `trial.afterwards`. */
const FAULTS = {
  'killed before the server hears': (trial) => trial.run.stop('SIGKILL'),
  async 'killed before the reply'(trial, deliver) {
    await deliver()
    await trial.run.stop('SIGKILL')
  },
  'the reply is lost': (trial, deliver) => deliver(),
  async 'killed, and the request arrives after the next start'(trial, deliver) {
    await trial.run.stop('SIGKILL')
    trial.afterwards = deliver
  }
}

async function succeed(run) {
  const { code, stdout, stderr } = await run.exited
  if (code !== 0) throw new Error(`the agent ended with ${code}: ${stderr}`)
  return stdout.trim()
}

async function prepare(t, { isJoined }) {
  const proxy = await meddlingProxy(t, server)
  const machine = await newMachine(server, { url: proxy.url })
  if (isJoined) await succeed(machine.node([command, 'join']))
  proxy.paths.length = 0
  return { proxy, machine }
}

/** The next start logs in, and the folder's files hold what the server takes. */
async function comesBack(t, machine, label) {
  const earlier = machine.credentials().user
  const token = await succeed(machine.node([PROGRAM, 'token']))
  const { user, password } = machine.credentials()
  t.strictSame(
    {
      user,
      tokenOf: (await server.check(token)).headers['x-auth-user'],
      login: (await server.login({ user, password })).status,
      files: [machine.read('name'), machine.read('password')],
      ...(await machine.joins())
    },
    {
      user: earlier ?? user,
      tokenOf: user,
      login: 200,
      files: [user, password],
      users: [user],
      used: 1
    },
    label
  )
}

/** First the grace ends, as within it the old password would hide the loss of the new one. */
async function allComeBack(t, trials) {
  clock.setSystemTime(Date.now() + PAST_THE_GRACE_MS)
  await Promise.all(trials.map(({ machine, label }) => comesBack(t, machine, label)))
}

for (const [name, job] of Object.entries(JOBS)) {
  t.test(`a ${name}, with a fault at each request`, async (t) => {
    const rehearsal = await prepare(t, job)
    await succeed(rehearsal.machine.node(job.args))
    const steps = rehearsal.proxy.paths
    t.ok(steps.includes(job.path), `the requests are ${steps.join(', ')}`)

    async function strike(step, fault) {
      const { proxy, machine } = await prepare(t, job)
      const trial = { machine, label: `request ${step + 1}, ${steps[step]}: ${fault}` }
      proxy.meddleAt = step
      proxy.meddle = (deliver) => FAULTS[fault](trial, deliver)
      trial.run = machine.node(job.args)
      await trial.run.exited
      t.equal(proxy.paths[step], steps[step], 'the fault struck')
      return trial
    }
    const trials = await Promise.all(
      steps.flatMap((path, step) => Object.keys(FAULTS).map((fault) => strike(step, fault)))
    )
    await allComeBack(t, trials)

    const late = trials.filter((trial) => trial.afterwards)
    await Promise.all(late.map((trial) => trial.afterwards()))
    await allComeBack(t, late)
  })

  t.test(`a ${name}, killed after each change of the state folder`, async (t) => {
    const killed = []
    for (let tried = 0; killed.length === tried; tried += AT_ONCE) {
      await times(AT_ONCE, async (index) => {
        const write = tried + index + 1
        const { machine } = await prepare(t, job)
        const run = await machine.node([...DYING, ...job.args], { DIE_AT_WRITE: write }).exited
        if (run.child.signalCode === 'SIGKILL') killed.push({ machine, label: `change ${write}` })
        else await succeed(run)
      })
    }
    t.ok(killed.length > 4, `there are ${killed.length} changes`)
    await allComeBack(t, killed)
  })
}

t.test('join --again, killed after each change of the state folder', async (t) => {
  const again = [command, 'join', '--again']
  const { machine } = await prepare(t, { isJoined: true })
  let write = 0
  for (let isKilled = true; isKilled;) {
    const old = machine.read('credentials')
    const { key: JOIN_KEY, id } = await server.joinKey({ uses: 5 })
    const run = await machine.node([...DYING, ...again], { JOIN_KEY, DIE_AT_WRITE: ++write }).exited
    isKilled = run.child.signalCode === 'SIGKILL'
    t.equal((await server.login(machine.credentials())).status, 200, `change ${write}`)
    const isCutShort =
      machine.read('credentials') === old || machine.read('joining-again/joined') === ''
    if (isCutShort) await succeed(machine.node(again, { JOIN_KEY }))

    const { body: users } = await server.admin('GET', `/user?joined_with=${id}`)
    t.strictSame(
      users.map(({ user }) => user),
      [machine.credentials().user],
      'one new user'
    )
    const folders = readdirSync(machine.stateDir).filter((name) => name.startsWith('replaced-'))
    t.ok(
      folders.some((name) => machine.read(`${name}/credentials`) === old),
      'the old one is kept'
    )
  }
  t.ok(write > 4, `there are ${write} changes`)
})

t.test('agents that share a state folder', async (t) => {
  for (let round = 1; round <= 3; round++) {
    const { machine } = await prepare(t, {})
    const tokens = await times(3, () => succeed(machine.node([command, 'token'])))
    t.strictSame(await server.statuses(...tokens), [200, 200, 200], 'all join at once')
    await comesBack(t, machine, 'as one user')

    const { password } = machine.credentials()
    const runs = ['rotate', 'rotate', 'token'].map((call) => machine.node([PROGRAM, call]).exited)
    const [first, second, login] = await Promise.all(runs)
    t.ok(first.code === 0 || second.code === 0, 'two rotate at once, and one at least succeeds')
    t.equal(login.code, 0, 'a third logs in meanwhile')
    await allComeBack(t, [{ machine, label: 'the password that won is kept' }])
    t.not(machine.credentials().password, password)
  }
})
