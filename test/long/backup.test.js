import { spawnSync } from 'node:child_process'
import { readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { BackupFolder } from '../../dist/cli/backup/folder.js'
import { openDatabase } from '../../dist/store/database.js'
import { makeApiKey } from '../support/api-keys.js'
import { ADMIN, createClient } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { scratchFolder, sql } from '../support/database.js'
import { eventually } from '../support/host.js'
import { fleetAuthCommand, startServer } from '../support/server.js'

/** Machines join, log in and are banned until `stop`. Each list has what the server confirmed. */
function startLoad(server, key) {
  const load = { active: [], banned: [], statuses: new Set() }
  let isStopped = false
  async function call(pending) {
    const { status, body } = await pending
    load.statuses.add(status)
    return body
  }
  async function work(bans) {
    for (;;) {
      if (isStopped) return
      const user = await call(server.join(key))
      const { token } = await call(server.login(user))
      if (bans) await call(server.admin('POST', '/blacklist/user', { user: user.user }))
      load[bans ? 'banned' : 'active'].push({ user, token })
    }
  }
  const workers = Promise.all([work(true), work(true), work(false)])
  load.stop = () => {
    isStopped = true
    return workers
  }
  return load
}

t.test('a backup taken under load starts elsewhere as the same server', async (t) => {
  const cwd = scratchFolder()
  writeFileSync(join(cwd, 'staff'), `${ADMIN.user}:${ADMIN.password}`)
  const settings = { DATA_DIR: 'state', CERTS_DIR: 'pki', ADMINS_FILE: 'staff' }
  const lines = Object.entries(settings).map(([name, path]) => `${name}=${join(cwd, path)}`)
  writeFileSync(join(cwd, '.env'), [...lines, 'JWT_ISSUER="our # fleet"'].join('\n'))
  const live = await startServer(t, { CERTS_DIR: join(cwd, 'pki') }, { cwd, bare: true })
  const ca = readFileSync(join(cwd, 'pki/ca.pem'))
  const { key } = await live.joinKey({ uses: 100_000 })
  const apiKey = await makeApiKey(live, 'viewer')

  const load = startLoad(live, key)
  await eventually(() => load.banned.length >= 3 && load.active.length >= 3, 60_000)
  const [active, banned] = [load.active.slice(-20), load.banned.slice(-20)]
  const copy = join(scratchFolder(), 'copy')
  const backup = await fleetAuthCommand(['backup', copy], { cwd })
  await load.stop()
  t.match(backup, { code: 0, stdout: 'Backed up the server', stderr: /^$/ })
  t.strictSame([...load.statuses], [200], 'nothing was refused meanwhile')
  await live.stop('SIGKILL')
  renameSync(cwd, join(scratchFolder(), 'gone'))
  t.strictSame(await sql(join(copy, 'data/fleet-auth.db'), 'pragma integrity_check'), [
    { integrity_check: 'ok' }
  ])

  const restored = await startServer(t, {}, { cwd: copy, bare: true })
  const client = createClient(restored.url, { ca })
  t.teardown(client.close)
  async function statusesOf(machines) {
    const checks = await client.statuses(...machines.map(({ token }) => token))
    const logins = await Promise.all(machines.map(({ user }) => client.login(user)))
    return [...new Set([...checks, ...logins.map(({ status }) => status)])]
  }
  t.strictSame(await statusesOf(active), [200], 'tokens and passwords work')
  t.strictSame(await statusesOf(banned), [401], 'bans hold')
  t.equal((await client.join(key)).status, 200)
  t.equal((await apiKey.on(client)('GET', '/user')).status, 200)
  t.equal((await client.admin('GET', '/audit')).status, 200)
  t.notMatch(restored.run.stdout, '"generated"')
})

t.test('no server starts in a backup that was cut short', async (t) => {
  const cwd = scratchFolder()
  const folder = new BackupFolder(cwd)
  await folder.begin()
  await folder.add('data/fleet-auth.db', 'half')
  t.match(await fleetAuthCommand(['serve'], { cwd }), { code: 1, stderr: '.env line 1' })
  t.strictSame(readdirSync(join(cwd, 'data')), ['fleet-auth.db.unfinished'])
})

for (const [options, problem] of [
  ['size=64k', 'the disk is full'],
  ['ro', 'the file system is read-only']
]) {
  const disk = scratchFolder()
  const mounted = spawnSync('mount', ['-t', 'tmpfs', '-o', options, 'tmpfs', disk]).status === 0
  const skip = !mounted && 'needs the right to mount a tmpfs'
  t.test(`it says that ${problem}, and leaves nothing`, { skip }, async (t) => {
    t.teardown(() => spawnSync('umount', ['--lazy', disk]))
    const cwd = scratchFolder()
    await (await openDatabase(join(cwd, 'data/fleet-auth.db'))).close()
    const result = await runCommand(['backup', join(disk, 'copy')], { cwd })
    t.match(result, { code: 1, stderr: new RegExp(`no backup was written .* ${problem}`) })
    t.strictSame(readdirSync(disk), [])
  })
}
