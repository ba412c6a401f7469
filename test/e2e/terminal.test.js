import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { stripVTControlCharacters } from 'node:util'
import t from 'tap'
import { basic, createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { eventually } from '../support/host.js'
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

t.test('on a terminal an import shows its progress', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'users.csv'), 'user,password\na,password\nb,password\n')
  t.match(
    (await onTerminal('import users.csv', { cwd }).exited).stdout,
    /Hashing passwords: 1 of 2[^]*Storing users: 2 of 2\s+Imported 2 users/
  )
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
