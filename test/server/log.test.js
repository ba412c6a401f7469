import { execFileSync } from 'node:child_process'
import { closeSync, constants, openSync, writeSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { setTimeout as sleep } from 'node:timers/promises'
import t from '../support/tap.js'
import { createClient, userPath } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
import { COMMAND, freePort, launch, startServer } from '../support/server.js'

const LOGGER = new URL('../../dist/server/log/index.js', import.meta.url)
const MIB = 1024 * 1024

const inShell = (line) => ['sh', '-c', line, process.execPath, '--no-opt', COMMAND]
const unlessStuck = (work) => Promise.race([work, sleep(60_000, {}, { ref: false })])

/** The path of a named pipe with no room left. */
function fullPipe(t) {
  const path = join(scratchFolder(), 'pipe')
  execFileSync('mkfifo', [path])
  const pipe = openSync(path, constants.O_RDWR | constants.O_NONBLOCK)
  t.teardown(() => closeSync(pipe))
  try {
    while (true) writeSync(pipe, '\n'.repeat(4096))
  } catch (error) {
    if (error.code !== 'EAGAIN') throw error
  }
  return path
}

t.test('an unread log holds up neither a ban nor a stop', async (t) => {
  const pipe = fullPipe(t)
  const METRICS_PORT = await freePort()
  const command = inShell(`exec "$0" "$@" > ${pipe}`)
  const server = await startServer(t, { METRICS_PORT }, { command })
  const { 'user-name': user, password } = await unlessStuck(server.create())
  if (!t.ok(user, 'the server answers')) return
  const token = await server.token({ user, password })
  t.equal((await server.admin('POST', '/blacklist/user', { user })).status, 200)
  t.strictSame(await server.statuses(token), [401])
  const metrics = createClient(`http://localhost:${METRICS_PORT}`, { keepAlive: false })
  t.match((await metrics.call('GET', '/metrics')).text, /^fleet_auth_log_lines_lost_total 0$/m)

  const { code, stderr } = await unlessStuck(server.stop())
  t.equal(code, 0)
  t.match(stderr, /did not take the log's last lines: [1-9]\d* lost/)
})

for (const [what, redirect] of [
  ['standard error', (path) => `2> ${path}`],
  ['pipe for both outputs', (path) => `> ${path} 2>&1`]
]) {
  t.test(`an unread ${what} does not hold up a stop`, async (t) => {
    const PORT = await freePort()
    const [shell, ...args] = inShell(`exec "$0" "$@" serve ${redirect(fullPipe(t))}`)
    const run = launch(shell, args, { cwd: scratchFolder(), env: { PORT } })
    t.teardown(() => run.stop('SIGKILL'))
    const api = createClient(`https://localhost:${PORT}`, {
      rejectUnauthorized: false,
      keepAlive: false
    })
    await eventually(() => unlessStuck(api.call('GET', '/health')).catch(() => false), 60_000)
    t.equal((await unlessStuck(run.stop())).code, 0)
  })
}

t.test('a reader that comes back gets what was kept, and the size of the gap', async (t) => {
  const LINES = 400
  const pipe = fullPipe(t)
  const program = `
    import { once } from 'node:events'
    import { setImmediate as nextTurn } from 'node:timers/promises'
    import { createLogger } from '${LOGGER}'
    const { log, lostLines } = await createLogger('info', String)
    for (let index = 0; index < ${LINES}; index++) {
      log.info({ index }, 'é'.repeat(50_000))
      await nextTurn()
    }
    console.error(lostLines())
    await once(process.stdin.resume(), 'end')
    log.info('after')`
  const input = new PassThrough()
  const line = `exec "$0" --input-type=module -e "$1" > ${pipe}`
  const run = launch('sh', ['-c', line, process.execPath, program], { input })
  t.teardown(() => run.stop('SIGKILL'))
  const lost = Number(await eventually(() => run.stderr))
  const reader = launch('cat', [pipe])
  t.teardown(() => reader.stop())
  const lastRead = () => reader.stdout.slice(-200)
  await eventually(() => lastRead().includes('log lines lost'), 60_000)
  input.end()
  await eventually(() => lastRead().includes('after'))

  const lines = reader.stdout.trim().split('\n')
  const kept = lines.slice(0, -2)
  t.equal(Math.ceil(Buffer.byteLength(kept.join('\n')) / MIB), 16, 'memory is bounded')
  t.strictSame(
    kept.map((line) => JSON.parse(line).index),
    [...Array(LINES - lost).keys()]
  )
  t.match(
    lines.slice(-2).map((line) => JSON.parse(line)),
    [{ level: 50, lines: lost }, { msg: 'after' }]
  )
})

t.test('a shortage of file descriptors is logged once, and so is its end', async (t) => {
  const LIMIT = 200
  const server = await startServer(
    t,
    {},
    { command: inShell(`ulimit -n ${LIMIT}; exec "$0" "$@"`) }
  )
  const { 'user-name': user } = await server.create()
  const told = () => server.logs().filter(({ msg }) => msg.includes('file descriptors'))
  t.strictSame(told(), [])

  const sockets = Array.from({ length: LIMIT }, () =>
    connect(server.port, 'localhost').on('error', () => {})
  )
  await eventually(() => told().length > 0)
  t.equal((await server.admin('GET', userPath(user))).status, 200, 'an open connection is served')
  for (const socket of sockets) socket.destroy()
  await eventually(() => told().length > 1)
  t.match(told(), [{ level: 50, msg: /^out of/, advice: /ulimit -n/ }, { msg: /free again/ }])
})
