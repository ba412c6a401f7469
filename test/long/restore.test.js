import { cpSync, existsSync, readdirSync, readFileSync, renameSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { runCommand, undoIn } from '../support/command.js'
import { scratchFolder, sql } from '../support/database.js'
import { fetchAgent, newMachine } from '../support/machine.js'
import { fleetAuthCommand, startServer } from '../support/server.js'

const DATABASE = 'data/fleet-auth.db'
const [OLD, NEW] = ['paris:0', 'berlin:1 paris:0']
const PRELOAD = `--import=${new URL('../support/fail-at-step.js', import.meta.url)}`
const cwd = scratchFolder()
const backup = join(scratchFolder(), 'backup')
const crashed = scratchFolder()
const RESTORE = ['restore', backup, '--yes']

function copyOf(folder, copy = scratchFolder()) {
  cpSync(folder, copy, { recursive: true })
  return copy
}

/** From a copy, since reading would tidy up after the crash. */
async function usersIn(folder, file = DATABASE) {
  const query = 'select group_name, active from fleet_auth_users order by 1'
  const rows = await sql(join(copyOf(folder), file), query)
  return rows.map((row) => Object.values(row).join(':')).join(' ')
}

t.test('a site that was deleted is back, a ban holds, and no machine needs a visit', async (t) => {
  const env = { DATABASE_URL: DATABASE, JWT_SECRET: '' }
  const server = await startServer(t, env, { cwd })
  const command = (...args) => runCommand(args, { cwd })
  const agent = await fetchAgent(server)
  const berlin = await newMachine(server, { group: 'berlin' })
  const paris = await newMachine(server, { group: 'paris' })
  const logIn = (machine) => {
    rmSync(join(machine.stateDir, 'shared-token'), { force: true })
    return machine.node([agent, 'token']).exited
  }
  t.equal((await logIn(berlin)).code, 0)
  const stolen = (await logIn(paris)).stdout.trim()
  t.equal((await server.check(stolen)).status, 200)

  await command('backup', backup)
  const ban = await command('user', 'ban', '--group', 'paris', '--reason', 'stolen', '--yes')
  await command('user', 'delete', '--group', 'berlin', '--yes')
  const refusal = { code: 1, stderr: 'another process has the database open' }
  t.match(await command(...RESTORE), refusal, 'an idle server')
  server.run.child.kill('SIGSTOP')
  t.match(await command(...RESTORE), refusal, 'a paused server')
  await server.stop('SIGKILL')
  t.ok(readFileSync(join(copyOf(cwd, crashed), `${DATABASE}-wal`)).length > 0)

  const result = await command(...RESTORE)
  t.match(result, { code: 0, stdout: /1 ban,[^]*Back from deletion: 1 user/ })
  t.comment(result.stdout)
  const again = await startServer(t, { ...env, PORT: String(server.port) }, { cwd })
  t.equal((await again.check((await logIn(berlin)).stdout.trim())).status, 200)
  t.equal((await logIn(paris)).code, 1)
  t.equal((await command(...undoIn(ban))).code, 0)
  t.equal((await again.check((await logIn(paris)).stdout.trim())).status, 200)
  t.equal((await again.check(stolen)).status, 401)
  for (const machine of [berlin, paris]) t.equal((await machine.joins()).used, 1)
})

for (const [what, prepare, before, after, FAIL_WITH] of [
  ['a kill', () => copyOf(crashed), OLD, NEW],
  ['a full disk', () => copyOf(crashed), OLD, NEW, 'ENOSPC'],
  ['a kill on a new machine', scratchFolder, undefined, 'berlin:1 paris:1']
]) {
  t.test(`after ${what} at any step, a second run finishes`, async (t) => {
    for (let step = 1; ; step++) {
      const folder = prepare()
      rmSync(join(folder, 'certs/ca.pem'), { force: true })
      const env = { NODE_OPTIONS: PRELOAD, FAIL_AT_STEP: step, FAIL_WITH }
      const { code, stderr } = await fleetAuthCommand(RESTORE, { cwd: folder, env })
      if (code === 0) return t.ok(step > 4, `there are ${step - 1} steps`)
      if (FAIL_WITH) t.match(stderr, 'the disk is full')
      else if (code !== null) return t.fail(stderr)
      const left = existsSync(join(folder, DATABASE)) ? await usersIn(folder) : undefined
      t.ok([before, after].includes(left), `step ${step} leaves ${left}`)

      t.match(await runCommand(RESTORE, { cwd: folder }), { code: 0, stderr: /^$/ })
      t.equal(await usersIn(folder), after)
      t.strictSame(...[folder, cwd].map((each) => readFileSync(join(each, 'certs/ca.pem'))))
      const asides = readdirSync(join(folder, 'data'), { recursive: true })
        .filter((name) => /^replaced-.*\.db$/.test(name))
        .map((name) => usersIn(folder, `data/${name}`))
      if (before) t.ok((await Promise.all(asides)).includes(OLD))
    }
  })
}

t.test('an older backup that lost its .env gets no new signing key', async (t) => {
  const copy = copyOf(backup)
  for (const name of ['.env', 'backup.sha256']) rmSync(join(copy, name))
  renameSync(join(copy, 'data/jwt-secret'), join(copy, 'data/jwt-private-key.pem'))
  const start = await fleetAuthCommand(['serve'], { cwd: copy, env: { PORT: '0' } })
  t.match(start, { code: 1, stderr: 'but not its .env' })
  t.notOk(existsSync(join(copy, 'data/jwt-secret')))
})
