import { existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import argon2 from '@node-rs/argon2'
import bcrypt from '@node-rs/bcrypt'
import t from '../../support/tap.js'
import { basic } from '../../support/client.js'
import { runCommand } from '../../support/command.js'
import { freshDatabase, freshSqlite, scratchFolder, sql } from '../../support/database.js'
import { eventually, startHost } from '../../support/host.js'
import { fleetAuthCommand } from '../../support/server.js'

const jsonLines = (rows) => rows.map((row) => JSON.stringify(row) + '\n').join('')
const importInto = (DATABASE_URL, input, ...flags) =>
  runCommand(['import', '-', ...flags], { env: { DATABASE_URL }, input })
const exportFrom = async (DATABASE_URL) =>
  (await runCommand(['export'], { env: { DATABASE_URL } })).stdout
const names = async (api) => (await api.admin('GET', '/user')).body.map(({ user }) => user)

/** Pauses for a moment, so that a loop leaves the processor to the command that it waits for. */
const isBusy = (command) => Promise.race([command.then(() => false), sleep(5, true)])

t.jobs = 2

t.test(
  'users of the original move into a running server, and their hashes become Argon2id',
  async (t) => {
    const api = await startHost(t)
    const hash = (password, variant = '2b') =>
      bcrypt.hashSync(password, 4).replace(/^\$2./, `$$${variant}`)
    const rows = [
      {
        user: 'a',
        password_hash: hash('password of a'),
        created_at: '2018-09-03T16:02:25.210308',
        active: true
      },
      {
        user: 'argon2i',
        password_hash: await argon2.hash('password of argon2i', { algorithm: 1 })
      },
      {
        user: 'banned',
        password_hash: hash('password of banned'),
        created_at: '2018-09-04T00:00:00.000000',
        active: false
      },
      { user: 'clear', password: 'password of clear' },
      { user: 'decomposed', password_hash: hash('passe\u0301', '2y') },
      { user: 'latin', password_hash: hash(Buffer.from('pässword', 'latin1'), '2a') }
    ]
    const { code, stdout, stderr } = await importInto(api.database, jsonLines(rows))
    t.strictSame(
      [code, stdout, stderr],
      [0, 'Imported 6 users.\n', 'Rows with a clear password: 1.\n']
    )
    const listed = (await api.admin('GET', '/user')).body
    t.strictSame(
      [listed[0], listed[2]],
      [rows[0], rows[2]].map(({ password_hash: _, ...rest }) => rest)
    )

    const logins = (replica) =>
      Promise.all(
        [
          ...['a', 'argon2i', 'banned', 'clear'].map((user) =>
            basic({ user, password: `password of ${user}` })
          ),
          basic({ user: 'decomposed', password: 'passe\u0301' }),
          basic({ user: 'latin', password: 'pässword' }, 'latin1')
        ].map(async (auth) => (await replica.call('POST', '/session', { auth })).status)
      )
    t.strictSame(await logins(api), [200, 200, 401, 200, 200, 200])
    await eventually(
      async () =>
        (
          await sql(
            api.database,
            "select name from fleet_auth_users where password_hash like '$argon2id$%'"
          )
        ).length === 5
    )
    t.strictSame(
      await logins(await startHost(t, { database: api.database })),
      [200, 200, 401, 200, 200, 200]
    )
    t.strictSame(
      (await api.auth.listChanges()).items.map(({ action }) => action),
      [...Array(4).fill('user.rehash'), 'user.import']
    )
  }
)

t.test('it is all or nothing, with --dry-run and --skip-existing', async (t) => {
  const api = await startHost(t)
  const existing = await api.create({ 'user-name': 'b' })
  const file = 'user,password,colour\na,password,red\nb,password,blue\n'
  const refused = await importInto(api.database, file + 'c,short,green\n')
  t.strictSame([refused.code, refused.stdout], [1, ''])
  t.match(
    refused.stderr,
    /^Ignoring "colour".*\n.*clear.*\nline 3: the user "b" exists.*\nline 4: the password must.*\nfleet-auth: nothing was imported, because of 2 bad rows\n$/
  )
  t.equal(
    (await importInto(api.database, file, '--dry-run', '--skip-existing')).stdout,
    'Would import 1 user, and skip 1 that exist.\n'
  )
  t.strictSame(await names(api), ['b'])
  t.equal(
    (await importInto(api.database, file, '--skip-existing')).stdout,
    'Imported 1 user, and skipped 1 that exist.\n'
  )
  t.strictSame([await names(api), (await api.login(existing)).status], [['a', 'b'], 200])
})

t.test(
  'a failure after the first rows leaves none of them, and a long import stops no login or check',
  async (t) => {
    const api = await startHost(t, {}, { fastify: { logger: false } })
    const hash = await bcrypt.hash('a password', 4)
    const input = jsonLines(
      Array.from({ length: 20_000 }, (_, index) => ({
        user: `n${index}`,
        password_hash: hash,
        'agent-id': index % 9999 === 0 ? 'clash' : null
      }))
    )
    const user = await api.create()
    await sql(api.database, 'create unique index provokes_a_failure on fleet_auth_users (agent_id)')
    const failed = await importInto(api.database, input)
    t.strictSame(
      [failed.code, failed.stderr.includes(hash), await names(api)],
      [1, false, [user.user]]
    )

    await sql(api.database, 'drop index provokes_a_failure')
    const seen = new Set()
    const importing = fleetAuthCommand(['import', '-'], {
      env: { DATABASE_URL: api.database },
      input
    })
    while (await isBusy(importing)) seen.add((await api.check(await api.token(user))).status)
    t.strictSame([[...seen], (await names(api)).length], [[200], 20_001])
  }
)

t.test(
  'export from SQLite, import and export again gives the same users, and revives no token',
  async (t) => {
    const source = await startHost(t, { database: freshSqlite() })
    const users = [
      await source.create({ 'user-name': 'Zoë "?\\', 'agent-id': '007' }),
      await source.create({ 'user-name': 'a', password: 'a chosen password' }),
      await source.create()
    ]
    await source.auth.banUser(users[2].user)
    const rotated = await source.auth.setPassword('a', { grace: 600 })
    const tokens = [await source.token(users[0]), await source.token(users[1])]
    const backup = await exportFrom(source.database)
    t.equal(backup.split('\n').length, 4)

    const database = await freshDatabase()
    await importInto(database, backup)
    t.equal(await exportFrom(database), backup)
    const restored = await startHost(t, { database })
    t.strictSame(
      await Promise.all(
        [...users, rotated].map(async (user) => (await restored.login(user)).status)
      ),
      [200, 200, 401, 200]
    )
    t.strictSame(await restored.statuses(...tokens), [401, 401])
  }
)

t.test('an export is one snapshot, whatever changes while it runs', async (t) => {
  const api = await startHost(t)
  await importInto(
    api.database,
    jsonLines(
      Array.from({ length: 10_000 }, (_, index) => ({
        user: `n${index}`,
        password_hash: '$2b$04$' + 'a'.repeat(53)
      }))
    )
  )
  const exporting = fleetAuthCommand(['export'], { env: { DATABASE_URL: api.database } })
  for (let round = 0; await isBusy(exporting); round++) {
    await sql(
      api.database,
      `update fleet_auth_users set agent_id = '${round}' where name in ('n0', 'n9999')`
    )
  }
  const rows = (await exporting).stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line))
  t.strictSame([rows.length, rows.at(-1)['agent-id']], [10_000, rows[0]['agent-id']])
})

t.test(
  'neither a check nor an export creates a database, and a foreign code page is not guessed',
  async (t) => {
    const cwd = scratchFolder()
    writeFileSync(
      join(cwd, 'users.csv'),
      Buffer.from('user,password\n\xc8\xe2\xe0\xed,password\n', 'latin1')
    )
    t.match(
      (await runCommand(['import', 'users.csv'], { cwd })).stderr,
      /does not look like Windows-1252/
    )
    t.equal(
      (await runCommand(['import', 'users.csv', '--dry-run', '--encoding', 'cp1252'], { cwd }))
        .code,
      0
    )
    t.match(await runCommand(['export'], { cwd }), { code: 1, stderr: /there is no database/ })
    t.match(await runCommand(['import', 'missing.csv'], { cwd }), {
      code: 1,
      stderr: /cannot read missing.csv/
    })
    t.match(await runCommand(['import', '-'], { cwd, input: '' }), { code: 1, stderr: /is empty/ })
    t.match(
      await runCommand(['export'], {
        cwd,
        env: { DATABASE_URL: 'postgres:/me:MARKER@localhost/db' }
      }),
      { code: 1, stderr: /^fleet-auth: DATABASE_URL must be(?!.*MARKER)/ }
    )
    t.strictSame([readdirSync(cwd), existsSync(join(cwd, 'data'))], [['users.csv'], false])
  }
)
