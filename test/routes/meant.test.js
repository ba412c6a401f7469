// Input that must be taken as it was meant, or refused with the reason.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { fileURLToPath } from 'node:url'
import bcrypt from '@node-rs/bcrypt'
import t from '../support/tap.js'
import { basic, outcome } from '../support/client.js'
import { controlClock, DAY } from '../support/clock.js'
import { runCommand } from '../support/command.js'
import { sql } from '../support/database.js'
import { names, show } from '../support/fleet.js'
import { startHost } from '../support/host.js'

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))
const IMPORT_NOTICE = /^Rows with a clear password.*\n/
const UNKNOWN = [422, 'unknown_field']

t.test('a near miss is refused beside valid fields, unless the body bans', async (t) => {
  const api = await startHost(t)
  const created = await api.create({ 'user-name': 'n1' })
  const patch = (body) => api.admin('PATCH', '/user/n1', body)
  for (const miss of [{ scope: ['read'] }, { actve: false }, { banned: true }, { scoeps: [] }]) {
    t.strictSame(outcome(await patch({ group: 'q', ...miss })), UNKNOWN)
    t.strictSame(outcome(await api.admin('POST', '/user', { group: 'q', ...miss })), UNKNOWN)
  }
  t.equal((await patch({ group: 'q', pasword: 'a new password' })).status, 422)
  t.equal((await patch(await show(api, 'n1'))).status, 204)
  t.equal((await api.login(created, { body: { agentid: 1, dry_run: true } })).status, 200)
  t.equal((await patch({ active: false, scope: ['read'], agentId: 'a' })).status, 204)
  t.match(await show(api, 'n1'), { active: false, group: null })
})

t.test('no route ignores a request for a dry run', async (t) => {
  const api = await startHost(t)
  const user = await api.create({ 'user-name': 'n1' })
  const [token, key] = [await api.token(user), await api.joinKey()]
  const before = await api.auth.listChanges()
  const calls = [
    ['DELETE', '/user/n1'],
    ['DELETE', '/user/n1/tokens'],
    ['POST', '/user'],
    ['PUT', '/user/n2'],
    ['PATCH', '/user/n1', { active: false }],
    ['POST', '/user/n1/password'],
    ['POST', '/blacklist/user', { user: 'n1' }],
    ['POST', '/blacklist/token', { token }],
    ['POST', '/join-key'],
    ['POST', `/join-key/${key.id}/revoke`],
    ['POST', '/fleet/delete', { where: { all: true } }]
  ]
  const headers = { 'content-type': 'application/json' }
  for (const [method, path, body] of calls) {
    const replies = [
      await api.admin(method, `${path}?dry_run=true`, body),
      await api.admin(method, `${path}?Dry-Run`, body),
      await api.admin(method, path, { ...body, dryRun: true }, { headers }),
      await api.admin(method, path, body, { headers: { 'x-dry-run': '1' } })
    ]
    for (const { status } of replies) t.equal(status, 422, `${method} ${path}`)
  }
  for (const more of [{ form: { dry_run: 'true' } }, { raw: '{"dry_run":true}' }]) {
    t.ok((await api.admin('DELETE', '/user/n1', undefined, more)).status >= 400)
  }
  const revocation = { auth: basic(user), form: { token, dry_run: 'true' } }
  t.equal((await api.call('POST', '/oauth/revoke', revocation)).status, 400)
  await t.rejects(api.auth.deleteUser('n1', { dryRun: true }), { code: 'unknown_field' })
  t.strictSame(await api.auth.listChanges(), before)
  t.equal((await api.admin('DELETE', '/user/n1?dry_run=false')).status, 204)
})

t.test('a rejoin restarts the count of silence at once', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  for (const user of ['back', 'gone']) await api.auth.createUser({ user })
  clock.setSystemTime(Date.now() + 100 * DAY)
  t.equal((await api.join((await api.joinKey({ user: 'back' })).key)).status, 200)
  t.strictSame(await names(api, { unseen_for: '90d' }), ['gone'])
  clock.setSystemTime(Date.now() + 100 * DAY)
  t.strictSame(await names(api, { unseen_for: '90d' }), ['back', 'gone'])
})

t.test('PUT sets a password that differs only where bcrypt does not read', async (t) => {
  const api = await startHost(t)
  const start = 'é'.repeat(36)
  for (const [user, password] of Object.entries({ longer: `${start}new`, cut: start })) {
    await api.auth.createUser({ user })
    const hash = await bcrypt.hash(`${start}old`, 4)
    await sql(
      api.database,
      `update fleet_auth_users set password_hash = '${hash}' where name = '${user}'`
    )
    t.match(await api.auth.putUser(user, { password }), { changed: true })
    t.match(await api.auth.putUser(user, { password }), { changed: false })
    t.equal((await api.login({ user, password: `${start}old` })).status, 401)
  }
})

t.test('times are read as they are written, and durations name their units', async (t) => {
  const api = await startHost(t)
  await api.create({ 'user-name': 'n1' })
  const after = async (time) => (await api.admin('GET', `/user?created_after=${time}`)).body.length
  t.equal(await after('2001-01-01T00:00:00+02:00'), 1)
  t.strictSame([await after('2001-01-01'), await after('2999-01-01')], [1, 0])
  t.equal(await after((await show(api, 'n1')).created_at), 0)
  for (const span of ['1y', '1h30m', '7D']) {
    await t.rejects(api.auth.createJoinKey({ ttl: span }), /s, m, h, d or w/)
    await t.rejects(api.auth.listUsers({ unseenFor: span }), /s, m, h, d or w/)
  }
})

t.test('commands', async (t) => {
  const api = await startHost(t)
  await api.create({ 'user-name': 'db1' })
  const env = { DATABASE_URL: api.database }
  const run = (line) => runCommand(line.split(' '), { env })

  t.test('warn of commas and stars, and show the terms of a key', async (t) => {
    t.match(await run('key create --scopes read,write --prefix db'), {
      stdout: /Scopes +read,write\nPrefix +db\n/,
      stderr: /--scopes: A comma/
    })
    t.match((await run('key list')).stdout, /SCOPES[^]*read,write/)
    t.match((await run('user ban --prefix db* --yes')).stderr, /no wildcards/)
  })

  t.test('are quiet on a closed pipe', async (t) => {
    const cwd = t.testdir({ 'p.csv': 'user,password\nn2,a long password\n' })
    const codes = { '--help': 0, 'import p.csv': 0, 'user show db1': 0, 'user add': 1, export: 1 }
    const closed = async ([line, expected]) => {
      const child = spawn(process.execPath, [MAIN, ...line.split(' ')], { cwd, env })
      child.stdout.destroy()
      const [said, [code]] = await Promise.all([child.stderr.toArray(), once(child, 'exit')])
      t.strictSame([said.join('').replace(IMPORT_NOTICE, ''), code], ['', expected], line)
    }
    await Promise.all(Object.entries(codes).map(closed))
  })
})
