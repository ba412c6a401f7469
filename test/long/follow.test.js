// `audit --follow` as a process of its own.
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { json } from 'node:stream/consumers'
import t from 'tap'
import { makeApiKey } from '../support/api-keys.js'
import { POSTGRES_URL, scratchFolder, sql } from '../support/database.js'
import { audit } from '../support/fleet.js'
import { guideBlock, pathWithCommand } from '../support/guides.js'
import { eventually, startHost } from '../support/host.js'
import { startRelay } from '../support/relay.js'
import { COMMAND, launch } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'

const ROWS = 100_000

t.test('beside the database it prints a flood once, and ends with its reader', async (t) => {
  const api = await startHost(t)
  const options = { cwd: scratchFolder(), env: { DATABASE_URL: api.database } }
  const run = launch(process.execPath, [COMMAND, 'audit', '--follow', '--json'], options)
  t.teardown(() => run.stop())
  await eventually(() => run.stderr.includes('Following'), 60_000)

  await sql(api.database, `update fleet_auth_revision set revision = ${ROWS}`)
  await sql(
    api.database,
    `with recursive n (i) as (select 1 union all select i + 1 from n where i < ${ROWS})
    insert into fleet_auth_changes (revision, id, at, actor, action, user_name)
    select i, 'x', '${new Date().toISOString()}', 'root', 'user.ban', 'u' || i from n`
  )
  await api.auth.createUser({ user: 'last' })
  await eventually(() => run.stdout.endsWith('"last"}\n'), 120_000)
  const rows = run.stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line))
  t.equal(rows.length, ROWS + 1)
  t.ok(rows.slice(0, -1).every(({ user }, index) => user === `u${index + 1}`))

  run.child.stdout.destroy()
  await api.create()
  t.equal((await run.exited).code, 0)
})

t.test('after a restore it stops, and says how to go on', async (t) => {
  const api = await startHost(t)
  await api.create()
  const options = { cwd: scratchFolder(), env: { DATABASE_URL: api.database } }
  const run = launch(process.execPath, [COMMAND, 'audit', '--follow'], options)
  t.teardown(() => run.stop())
  await eventually(() => run.stderr.includes('Following'), 60_000)
  await sql(api.database, "update fleet_auth_changes set id = 'another'")
  t.match(await run.exited, { code: 1, stderr: /after a restore.*audit --follow --since ID/ })
})

const skip = !POSTGRES_URL && 'needs PostgreSQL'
t.test('it goes on when its connections to the database go silent', { skip }, async (t) => {
  const api = await startHost(t)
  const relay = await startRelay(t, api.database)
  const options = { cwd: scratchFolder(), env: { DATABASE_URL: relay.url } }
  const run = launch(process.execPath, [COMMAND, 'audit', '--follow'], options)
  t.teardown(() => run.stop())
  await eventually(() => run.stderr.includes('Following'), 60_000)

  relay.silence()
  await api.auth.createUser({ user: 'during' })
  await eventually(() => run.stderr.includes('Waiting'), 60_000)
  relay.restore()
  await api.auth.createUser({ user: 'after' })
  await eventually(() => run.stdout.includes('after'), 60_000)
  t.strictSame(run.stdout.match(/WHEN|during|after/g), ['WHEN', 'during', 'after'])
})

t.test("the guide's script posts each ban once, through restarts of both sides", async (t) => {
  const posted = []
  const chat = createServer(async (request, response) => {
    posted.push((await json(request)).text)
    response.end()
  })
  await once(chat.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => chat.close())

  const closers = []
  const start = (settings) =>
    startServerHere({ teardown: (close) => closers.push(close) }, settings)
  const stop = () => Promise.all(closers.splice(0).map((close) => close()))
  t.teardown(stop)
  const CERTS_DIR = join(scratchFolder(), 'certs')
  const server = await start({ CERTS_DIR })
  const other = await startHost(t, { database: server.database })
  const cwd = scratchFolder()
  const env = {
    PATH: pathWithCommand(),
    FLEET_AUTH_URL: `https://localhost:${server.port}`,
    FLEET_AUTH_CA_FILE: join(CERTS_DIR, 'ca.pem'),
    FLEET_AUTH_API_KEY: (await makeApiKey(server, 'viewer')).key,
    WEBHOOK_URL: `http://127.0.0.1:${chat.address().port}`
  }
  const script = guideBlock('watching-the-fleet', 'bash')
  let run
  const startScript = () => (run = launch('bash', ['-c', script], { cwd, env, detached: true }))
  async function stopScript() {
    if (!run.ended) process.kill(-run.child.pid)
    await run.exited
  }
  t.teardown(stopScript)
  async function ban(user) {
    await other.auth.createUser({ user })
    await other.auth.banUser(user, { reason: 'said "no"\\' })
  }
  async function caughtUp() {
    const [{ id }] = await audit(other)
    const saved = () => readFileSync(join(cwd, 'last-id'), { encoding: 'utf8', flag: 'a+' })
    await eventually(() => saved() === `${id}\n`, 60_000)
  }

  startScript()
  await caughtUp()
  await ban('<first>')
  await caughtUp()

  await stop()
  await ban('in-outage')
  await eventually(() => run.stderr.includes('Waiting'))
  await start({ CERTS_DIR, PORT: String(server.port), DATABASE_URL: server.database })
  await caughtUp()

  await stopScript()
  await ban('while-stopped')
  startScript()
  await caughtUp()
  const users = ['&lt;first&gt;', 'in-outage', 'while-stopped']
  t.strictSame(
    posted,
    users.map((user) => `host banned ${user}: said &quot;no&quot;\\`)
  )
})
