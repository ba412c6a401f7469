import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { PassThrough } from 'node:stream'
import { stripVTControlCharacters } from 'node:util'
import t from 'tap'
import { basic, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { names } from '../support/fleet.js'
import { eventually, startHost } from '../support/host.js'
import { COMMAND, freePort, launch, startServer } from '../support/server.js'
import { program } from './support.js'

/**
 * Runs the command on a pseudo-terminal. The shell first prints its id, which the command then
 * takes over.
 */
const onTerminal = (args, options) =>
  launch(
    program('script'),
    ['-qefc', `echo $$; exec "${process.execPath}" "${COMMAND}" ${args}`, '/dev/null'],
    options
  )

t.test("on a terminal the log is readable, and users' text stays text", async (t) => {
  const PORT = await freePort()
  const run = onTerminal('serve', { cwd: scratchFolder(), env: { PORT } })
  await eventually(() => run.stdout.includes('Read the API'))
  t.teardown(() => {
    process.kill(parseInt(run.stdout))
    return run.exited
  })
  const api = createClient(`https://localhost:${PORT}`, {
    rejectUnauthorized: false,
    keepAlive: false
  })
  await api.call('POST', '/session', {
    auth: basic({ user: '%s "x" {msg}', password: 'wrong horse' })
  })
  await eventually(() => run.stdout.includes('unknown_name'))
  const readableLine = /^\[\d\d:\d\d:\d\d\] WARN: login refused .*"user":"%s \\"x\\" \{msg\}"/m
  t.match(stripVTControlCharacters(run.stdout), readableLine)
})

t.test('a terminal that is stopped with Ctrl-S holds up no request', async (t) => {
  const PORT = await freePort()
  const input = new PassThrough()
  const run = onTerminal('serve', { cwd: scratchFolder(), env: { PORT }, input })
  await eventually(() => run.stdout.includes('Read the API'))
  t.teardown(() => {
    process.kill(parseInt(run.stdout), 'SIGKILL')
    input.end('\x11')
    return run.exited
  })
  const api = createClient(`https://localhost:${PORT}`, {
    rejectUnauthorized: false,
    keepAlive: false
  })
  input.write('\x13')
  let answered = 0
  for (let index = 0; index < 5; index++) {
    api.login({ user: `agent-${index}`, password: 'wrong horse' }).then(() => answered++)
    await eventually(() => answered > index)
  }
  t.notMatch(run.stdout, 'agent-4')
  input.write('\x11')
  await eventually(() => run.stdout.includes('agent-4'))
})

t.test('on a terminal an import shows its progress', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'users.csv'), 'user,password\na,password\nb,password\n')
  t.match(
    (await onTerminal('import users.csv', { cwd }).exited).stdout,
    /Hashing passwords: 1 of 2[^]*Storing users: 2 of 2\s+Imported 2 users/
  )
})

/** Types `answer` once `question` has been asked. */
async function answering(api, args, question, answer) {
  const input = new PassThrough()
  const run = onTerminal(args, { cwd: scratchFolder(), env: { DATABASE_URL: api.database }, input })
  await eventually(() => run.stdout.includes(question))
  input.write(answer)
  return run.exited
}

t.test('on a terminal a change by filter gives its count, and asks', async (t) => {
  const api = await startHost(t)
  for (const name of ['a', 'b']) await api.create({ 'user-name': name, group: 'lab' })
  for (const [answer, code, banned] of [
    ['\r', 1, []],
    ['\x04', 1, []],
    ['y\r', 0, ['a', 'b']]
  ]) {
    const run = await answering(api, 'user ban --group lab', '[y/N]', answer)
    t.match(run.stdout, 'This will ban 2 users: a, b')
    t.strictSame([run.code, await names(api, { active: false })], [code, banned])
  }
})

t.test('on a terminal a password is not shown as it is typed', async (t) => {
  const api = await startHost(t)
  const { stdout } = await answering(
    api,
    'user add a --password-stdin',
    'Password: ',
    'typed blind\r'
  )
  t.notMatch(stdout, 'typed')
  t.equal((await api.login({ user: 'a', password: 'typed blind' })).status, 200)
})

t.test('a log that cannot be written stops no login', async (t) => {
  const server = await startServer(
    t,
    {},
    { command: ['sh', '-c', 'exec "$0" "$@" > /dev/full', process.execPath, COMMAND] }
  )
  const user = await server.create()
  t.strictSame(
    await server.statuses(await server.token(user), await server.token(user)),
    [200, 200]
  )
  t.equal((await server.stop()).code, 0)
})
