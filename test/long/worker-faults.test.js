// Workers that hang, workers that only seem to, and replacements that find no database.
import { existsSync, mkdirSync, readdirSync, renameSync, statSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { userPath } from '../support/client.js'
import {
  freshDatabase,
  freshSqlite,
  POSTGRES_URL,
  scratchFolder,
  sql
} from '../support/database.js'
import { eventually } from '../support/host.js'
import { isRunning, LIMIT_MS, startProcesses } from '../support/processes.js'
import { COMMAND, ROOT } from '../support/server.js'

const HANGS = 'process hangs, so it is killed'
/** On SIGUSR2, a process takes SQLite's write lock and never returns to its event loop. */
const HANG_WITH_LOCK = `
  process.on('SIGUSR2', () => {
    const { Database } = require(${JSON.stringify(join(ROOT, 'node_modules/sqlite3'))})
    const database = new Database(process.env.DATABASE_URL)
    database.exec('pragma busy_timeout = 10000; begin immediate', () => {
      require('node:fs').writeSync(2, 'locked\\n')
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)
    })
  })`

function signal(name, pids) {
  for (const pid of pids.filter(isRunning)) process.kill(pid, name)
}

// They mostly wait.
t.jobs = 3

t.test('a worker that hangs with the write lock is replaced, with no scrape', async (t) => {
  const preload = join(scratchFolder(), 'hang.cjs')
  writeFileSync(preload, HANG_WITH_LOCK)
  const command = [process.execPath, '--require', preload, COMMAND]
  const server = await startProcesses(t, { DATABASE_URL: freshSqlite() }, { command })
  const [victim, sibling] = server.workers()
  t.teardown(() => signal('SIGKILL', [victim]))
  const [, client] = await server.clients()
  const { user } = await client.create()
  const ban = async () => (await client.admin('PATCH', userPath(user), { active: false })).status

  signal('SIGUSR2', [victim])
  await eventually(() => server.run.stderr.includes('locked\n'))
  t.equal(await ban(), 503)
  await eventually(() => server.lines('process replaced').length > 0, LIMIT_MS)
  t.match(server.lines(HANGS), { length: 1, 0: { worker: victim } })
  t.match(server.lines('process ended'), { length: 1, 0: { how: 'SIGKILL', pauseMs: 0 } })
  t.equal(await ban(), 204)
  t.ok(isRunning(sibling), 'the worker that waited for the lock is left alone')
})

t.test('no worker is killed for a pause of the whole server', async (t) => {
  const server = await startProcesses(t, { DATABASE_URL: freshSqlite() })
  const [primary, workers] = [server.run.child.pid, server.workers()]
  t.teardown(() => signal('SIGCONT', workers))
  signal('SIGSTOP', [...workers, primary])
  await sleep(22_000)
  // The worst order: the primary looks before any worker can speak.
  signal('SIGCONT', [primary])
  await sleep(2000)
  signal('SIGCONT', workers)
  await eventually(async () => (await server.metrics())['fleet_auth_workers{state="up"}'] === 2)
  t.strictSame(server.workers(), workers)
  t.strictSame(server.lines(HANGS), [])
})

/** Kills the workers, and resolves to why the next replacement failed, or to that it did not. */
async function nextReplacement(server) {
  const outcomes = () => server.logs().filter(({ msg }) => /^process (not )?replaced/.test(msg))
  signal('SIGKILL', server.workers())
  const { problem, msg } = await eventually(() => outcomes()[0], LIMIT_MS)
  return problem ?? msg
}

t.test('a replacement creates no SQLite database', async (t) => {
  const DATABASE_URL = join(scratchFolder(), 'data/fleet.db')
  const data = dirname(DATABASE_URL)
  const server = await startProcesses(t, { DATABASE_URL }, { keepAlive: false })
  const agent = await server.create()
  const failsWith = (words) =>
    eventually(
      () => server.lines('process not replaced').some(({ problem }) => problem.includes(words)),
      LIMIT_MS
    )

  renameSync(data, `${data}.away`)
  t.match(await nextReplacement(server), `is missing: put ${DATABASE_URL} back`)
  t.notOk(existsSync(data), 'nor its folder')
  t.match(await server.metrics(), {
    'fleet_auth_workers{state="up"}': 0,
    'fleet_auth_workers{state="down"}': 2
  })

  mkdirSync(data)
  writeFileSync(DATABASE_URL, '')
  await failsWith('has no tables')
  t.strictSame([readdirSync(data), statSync(DATABASE_URL).size], [['fleet.db'], 0])

  renameSync(data, `${data}.empty`)
  renameSync(`${data}.away`, data)
  await eventually(() => server.lines('process replaced').length === 2, LIMIT_MS)
  t.equal((await server.login(agent)).status, 200, 'and serves once the real one is back')
})

t.test('a replacement creates no tables in PostgreSQL', { skip: !POSTGRES_URL }, async (t) => {
  const DATABASE_URL = await freshDatabase()
  const server = await startProcesses(t, { DATABASE_URL })
  const [{ name }] = await sql(DATABASE_URL, 'select current_schema() as name')
  await sql(DATABASE_URL, `alter schema ${name} rename to ${name}_away; create schema ${name}`)
  t.match(await nextReplacement(server), 'has no tables')
  t.strictSame(await sql(DATABASE_URL, `select from pg_tables where schemaname = '${name}'`), [])
})
