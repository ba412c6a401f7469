// Signals that come before the server or the agent is ready, and SIGUSR1.
import { spawnSync } from 'node:child_process'
import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { basic, createClient } from '../support/client.js'
import { connect, freshSqlite, scratchFolder } from '../support/database.js'
import { eventually, SECRET } from '../support/host.js'
import { fetchAgent, newMachine } from '../support/machine.js'
import { LIMIT_MS, startProcesses } from '../support/processes.js'
import { startServerHere } from '../support/server-here.js'
import { COMMAND, freePort, launch } from '../support/server.js'

const ANN = { user: 'ann', password: 'the first password' }
const BOB = { user: 'bob', password: 'the second password' }
const AS_PROCESS_1 = ['unshare', '--map-root-user', '--pid', '--kill-child']
const HAS_NAMESPACES = spawnSync(AS_PROCESS_1[0], [...AS_PROCESS_1.slice(1), 'true']).status === 0

const until = (condition) => eventually(condition, LIMIT_MS)
const entryOf = ({ user, password }) => `${user}:${password}\n`
const childrenOf = (pid) =>
  (readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []).map(Number)

function serve(t, env, command = [process.execPath]) {
  const cwd = scratchFolder()
  const adminsFile = join(cwd, 'admins')
  writeFileSync(adminsFile, entryOf(ANN) + entryOf(BOB))
  const run = launch(command[0], [...command.slice(1), '--no-opt', COMMAND, 'serve'], {
    cwd,
    env: {
      PORT: '0',
      TLS: 'off',
      TRUST_PROXY: '127.0.0.1',
      HOST: '127.0.0.1',
      JWT_SECRET: SECRET,
      ADMINS_FILE: adminsFile,
      ...env
    }
  })
  t.teardown(() => run.stop('SIGKILL'))
  return Object.assign(run, { adminsFile })
}

/** The server has read its files, and waits for its database until `release` is called. */
async function heldStart(t, env, command) {
  const DATABASE_URL = freshSqlite()
  const holder = await connect(DATABASE_URL)
  await holder.query('begin exclusive')
  const run = serve(t, { DATABASE_URL, ...env }, command)
  await until(() => run.stdout.includes('waiting for the database'))
  return Object.assign(run, { release: holder.close })
}

/** Node's flags for a process that gets the signal while it loads that module. */
function signalAt(module, signal) {
  const asUrl = (code) => `data:text/javascript,${encodeURIComponent(code)}`
  const hook = `export function load(url, context, next) {
    if (url.endsWith('${module}')) process.kill(process.pid, '${signal}')
    return next(url, context)
  }`
  const register = `(await import('node:module')).register(${JSON.stringify(asUrl(hook))})`
  return ['--import', asUrl(register)]
}

t.jobs = 2

t.test('SIGTERM ends a start that never finishes', async (t) => {
  const run = await heldStart(t)
  t.teardown(run.release)
  t.match(await run.stop(), { code: 1, stdout: '"stopping"' })
})

for (const SERVER_PROCESSES of ['1', '2']) {
  t.test(`SIGHUP during a start of ${SERVER_PROCESSES} removes an admin`, async (t) => {
    const PORT = await freePort()
    const run = await heldStart(t, { SERVER_PROCESSES, PORT })
    writeFileSync(run.adminsFile, entryOf(BOB))
    run.child.kill('SIGHUP')
    await run.release()
    await until(() => run.stderr.includes('listening on'))
    const client = createClient(`http://127.0.0.1:${PORT}`)
    t.teardown(client.close)
    const statusOf = async (admin) =>
      (await client.call('GET', '/user', { auth: basic(admin) })).status
    await eventually(() => run.stdout.includes('"reloaded"'))
    t.strictSame([await statusOf(ANN), await statusOf(BOB)], [401, 200])
  })
}

t.test('SIGTERM during the start stops process 1', { skip: !HAS_NAMESPACES }, async (t) => {
  const run = await heldStart(t, {}, [...AS_PROCESS_1, process.execPath])
  process.kill(childrenOf(run.child.pid)[0], 'SIGTERM')
  await run.release()
  await eventually(() => run.ended)
  t.match(run, { code: 0, stdout: '"stopping"' })
})

t.test('SIGTERM to every process during the start is a clean stop', async (t) => {
  const run = await heldStart(t, { SERVER_PROCESSES: '2' })
  t.teardown(run.release)
  for (const pid of [run.child.pid, ...childrenOf(run.child.pid)]) process.kill(pid, 'SIGTERM')
  t.match(await run.exited, { code: 0, stderr: /^$/ })
})

t.test('a signal is kept while the code loads', async (t) => {
  const stopped = serve(t, {}, [process.execPath, ...signalAt('cli/run.js', 'SIGTERM')])
  t.match(await stopped.exited, { code: 0, stdout: '"stopping"' })

  const reloaded = serve(t, {}, [process.execPath, ...signalAt('cli/run.js', 'SIGHUP')])
  await until(() => reloaded.ended || reloaded.stdout.includes('"reloaded"'))
  t.equal((await reloaded.stop()).code, 0)
})

t.test('SIGUSR1 opens no debugger', async (t) => {
  const server = await startProcesses(t)
  const workers = server.workers()
  for (const pid of [server.run.child.pid, ...workers]) process.kill(pid, 'SIGUSR1')

  for (const program of [[await fetchAgent(server)], [COMMAND, 'agent']]) {
    const machine = await newMachine(server)
    const agent = machine.node(['--inspect-port=0', ...program, 'run', '--check-every', '1s'])
    t.teardown(() => agent.stop('SIGKILL'))
    const first = await until(() => machine.read('token'))
    agent.child.kill('SIGUSR1')
    await server.admin('PATCH', `/user/${machine.credentials().user}`, { group: 'another' })
    await until(() => machine.read('token') !== first)
    t.equal((await agent.stop()).code, 0)
    t.notMatch(agent.stderr, /debugger|inspector/i)
  }

  t.strictSame(server.workers(), workers)
  t.equal((await server.stop()).code, 0)
  t.notMatch(server.run.stderr, /debugger|inspector/i)
})

t.test('the agent keeps a SIGTERM that comes while its code loads', async (t) => {
  const machine = await newMachine(await startServerHere(t))
  const agent = machine.node([
    ...signalAt('command/process.js', 'SIGTERM'),
    COMMAND,
    'agent',
    'run'
  ])
  t.teardown(() => agent.stop('SIGKILL'))
  t.match(await agent.exited, { code: 0, stderr: 'Stopped.' })
})
