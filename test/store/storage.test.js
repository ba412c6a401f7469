import { copyFileSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import bcrypt from '@node-rs/bcrypt'
import t from '../support/tap.js'
import { outcome } from '../support/client.js'
import {
  freshDatabase,
  freshSqlite,
  isPostgres,
  lockWrites,
  scratchFolder,
  sql
} from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'
import { fleetAuthCommand, startServer } from '../support/server.js'

const rename = (database, from, to) =>
  sql(database, `alter table fleet_auth_${from} rename to fleet_auth_${to}`)

t.test('what was acknowledged is there after SIGKILL', async (t) => {
  const first = await startServer(t)
  const [kept, banned] = [
    await first.create({ password: 'a chosen password' }),
    await first.create()
  ]
  const tokens = [await first.token(kept), await first.token(kept), await first.token(banned)]
  await first.admin('POST', '/blacklist/token', { token: tokens[1] })
  await first.admin('POST', '/blacklist/user', { user: banned.user })
  await first.stop('SIGKILL')

  const second = await startHost(t, { database: first.database })
  t.strictSame(await second.statuses(...tokens), [200, 401, 401])
  t.strictSame([(await second.login(kept)).status, (await second.login(banned)).status], [200, 401])
})

t.test('a SQLite file is private and in WAL mode', async (t) => {
  const api = await startHost(t, {
    database: freshSqlite().replace('test.db', 'new/folder/test.db')
  })
  await api.create()
  for (const suffix of ['', '-wal', '-shm']) {
    t.equal(statSync(api.database + suffix).mode & 0o777, 0o600)
  }
  t.strictSame(await sql(api.database, 'pragma journal_mode'), [{ journal_mode: 'wal' }])
})

t.test('a generated password gets a salted fast hash, and a chosen one Argon2id', async (t) => {
  const api = await startHost(t)
  const { password } = await api.create({ 'user-name': 'generated' })
  await api.create({ 'user-name': 'chosen', password })
  const [chosen, generated] = await sql(
    api.database,
    'select * from fleet_auth_users order by name'
  )
  t.match(chosen.password_hash, /^\$argon2id\$v=19\$m=19456,t=2,p=1\$/)
  t.match(generated.password_hash, /^\$fleet-sha256\$[\w-]{22}\$[\w-]{43}$/)
  t.notOk(JSON.stringify([chosen, generated]).includes(password))
})

t.test(
  'processes that start together on an empty database migrate once, and touch no other table',
  async (t) => {
    const database = await freshDatabase()
    await sql(database, 'create table users (name text)')
    await sql(database, "insert into users values ('theirs')")
    const servers = await times(4, () => startServer(t, { DATABASE_URL: database }))
    const token = await servers[0].token(await servers[1].create())
    for (const server of servers) t.strictSame(await server.statuses(token), [200])
    t.strictSame(await sql(database, 'select name from fleet_auth_migrations'), [
      { name: '001-initial' },
      { name: '002-fleet' },
      { name: '003-rejoins' },
      { name: '004-api-keys' },
      { name: '005-operators' },
      { name: '006-audit' },
      { name: '007-agents' },
      { name: '008-trusts' }
    ])
    t.strictSame(await sql(database, 'select * from users'), [{ name: 'theirs' }])
  }
)

t.test('a database from a newer version is refused by name, and left untouched', async (t) => {
  const { app, database } = await startHost(t)
  await app.close()
  await sql(database, "insert into fleet_auth_migrations values ('999-future', '2040-01-01')")
  if (!isPostgres(database)) await sql(database, 'pragma journal_mode = delete')
  const state = () =>
    isPostgres(database)
      ? sql(database, 'select * from fleet_auth_migrations')
      : readFileSync(database)
  const before = await state()
  await t.rejects(startHost(t, { database }), /newer fleet-auth.*"999-future"/)
  t.strictSame(await state(), before)
})

t.test('a file that is no database is refused, and left untouched', async (t) => {
  const database = freshSqlite()
  writeFileSync(database, 'precious notes '.repeat(100))
  await t.rejects(startHost(t, { database }), /"database" cannot be opened.*not a database/)
  t.equal(readFileSync(database, 'utf8'), 'precious notes '.repeat(100))
})

t.test('a warm login or token check reads neither users nor the blacklist', async (t) => {
  const api = await startHost(t)
  const user = await api.create({ password: 'a chosen password' })
  const token = await api.token(user)
  await api.check(token)
  await rename(api.database, 'users', 'hidden_users')
  await rename(api.database, 'blacklist', 'hidden_blacklist')
  await sleep(150)
  t.strictSame(await api.statuses(token, await api.token(user)), [200, 200])
  t.equal((await api.login({ ...user, user: 'cold' })).status, 503, 'whereas a cold one does')
})

t.test('where the changes cannot be read, the answer is 503 until they can', async (t) => {
  const api = await startHost(t)
  const user = await api.create()
  const token = await api.token(user)
  await api.check(token)
  await rename(api.database, 'changes', 'hidden')
  await sleep(110)
  for (const reply of [
    await api.check(token),
    await api.login(user),
    await api.admin('POST', '/blacklist/user', { user: user.user })
  ]) {
    t.strictSame([...outcome(reply), reply.headers['retry-after']], [503, 'store_unavailable', '1'])
  }
  await t.rejects(api.auth.verify(token), { code: 'store_unavailable', statusCode: 503 })
  await rename(api.database, 'hidden', 'changes')
  t.strictSame(await api.statuses(token), [200], 'the ban whose audit row failed was rolled back')
})

t.test('a locked writer gets 503, and stops no login or token check', async (t) => {
  const api = await startHost(t)
  const user = await api.create()
  const unlock = await lockWrites(api.database)
  let answered = false
  const writes = times(5, () => api.admin('POST', '/blacklist/user', { user: user.user })).finally(
    () => {
      answered = true
    }
  )
  await sleep(150)
  const token = await api.token(user)
  t.strictSame([await api.statuses(token), answered], [[200], false])
  t.strictSame((await writes).map(outcome), Array(5).fill([503, 'store_unavailable']))
  await unlock()
  await api.create()
  t.strictSame(await api.statuses(token), [200], 'a refused ban does not happen later')
})

t.test(
  'a restored database, which uses its revision numbers again, makes a replica forget all',
  async (t) => {
    const api = await startHost(t)
    const token = await api.token(await api.create())
    t.strictSame(await api.statuses(token), [200])
    await sql(api.database, 'delete from fleet_auth_users')
    await sql(api.database, "update fleet_auth_changes set id = 'from another history'")
    await sleep(110)
    t.strictSame(await api.statuses(token), [401])
  }
)

t.test('a replica that is more than a thousand changes behind misses none', async (t) => {
  const api = await startHost(t)
  const user = await api.create()
  const token = await api.token(user)
  await api.check(token)
  const writer = await startHost(t, { database: api.database })
  await times(1100, () => writer.auth.createUser())
  await writer.auth.banUser(user.user)
  t.strictSame(await api.statuses(token), [401])
})

t.test(
  'a token issued under a change that has not returned yet is accepted by another replica',
  async (t) => {
    const one = await startHost(t)
    const other = await startHost(t, { database: one.database })
    for (let round = 0; round < 5; round++) {
      const user = await one.create()
      const old = await other.token(user)
      const ending = one.auth.endTokens(user.user)
      await eventually(() =>
        one.logs.some((line) => line.action === 'user.end_tokens' && line.user === user.user)
      )
      t.strictSame(await other.statuses(await one.token(user)), [200])
      await ending
      t.strictSame(await other.statuses(old), [401])
    }
  }
)

t.test('with a cache smaller than the fleet, every answer is still right', async (t) => {
  const api = await startHost(t, { cacheSize: 2 })
  const users = await times(8, () => api.create())
  const tokens = await Promise.all(users.map(api.token))
  await api.auth.banToken(tokens[3])
  for (let round = 0; round < 2; round++) {
    t.strictSame(await api.statuses(...tokens), [200, 200, 200, 401, 200, 200, 200, 200])
  }
})

const REPLACEMENTS = {
  'moved over'(database, copy) {
    renameSync(copy, database)
  },
  'copied over'(database, copy) {
    for (const suffix of ['-wal', '-shm']) rmSync(database + suffix)
    copyFileSync(copy, database)
  },
  deleted(database) {
    for (const suffix of ['', '-wal', '-shm']) rmSync(database + suffix)
  }
}
for (const [how, replace] of Object.entries(REPLACEMENTS)) {
  t.test(`once its SQLite files are ${how}, a ban gets 503 and the log says why`, async (t) => {
    const api = await startHost(t, { database: freshSqlite() })
    const user = await api.create()
    const token = await api.token(user)
    const copy = freshSqlite()
    await sql(api.database, `vacuum into '${copy}'`)
    replace(api.database, copy)
    const ban = await api.admin('POST', '/blacklist/user', { user: user.user })
    t.strictSame(outcome(ban), [503, 'store_unavailable'])
    t.match(api.logs.find(({ msg }) => msg === 'the database failed').reason, /replaced.*restart/)
    await sleep(110)
    t.strictSame(await api.statuses(token), [503], 'it would not see the bans in the new files')
  })
}

t.test('the documented copy of a running SQLite database is whole', async (t) => {
  const api = await startHost(t, { database: freshSqlite() })
  const token = await api.token(await api.create())
  const copy = freshSqlite()
  await sql(api.database, `vacuum into '${copy}'`)
  t.strictSame(await (await startHost(t, { database: copy })).statuses(token), [200])
})

t.test('a name that reads like SQL changes nothing about a query', async (t) => {
  const api = await startHost(t)
  const hash = bcrypt.hashSync('a password', 4)
  const names = ['a returning b', 'a \\? b ? c ?? $1', "a'; select 1; --"]
  for (const user of names) await api.auth.createUser({ user })
  await sql(api.database, `update fleet_auth_users set password_hash = '${hash}'`)
  for (const user of names) {
    await api.token({ user, password: 'a password' })
    const latest = async () => (await api.auth.listChanges({ user })).items[0].action
    t.ok(await eventually(async () => (await latest()) === 'user.rehash'), user)
  }
})

t.test('with sqlite3 not built, the start says so in one line', async (t) => {
  const withoutAddon = join(scratchFolder(), 'without-addon.cjs')
  writeFileSync(
    withoutAddon,
    `const { dlopen } = process
    process.dlopen = (module, path) => dlopen(module, path.replace('node_sqlite3', 'missing'))`
  )
  const env = { PORT: '0', NODE_OPTIONS: `--require ${withoutAddon}` }
  const { code, stderr } = await fleetAuthCommand(['serve'], { env })
  t.equal(code, 1)
  t.match(stderr, /^fleet-auth: .*sqlite3, which is not built.*npm rebuild sqlite3.*\n$/)
})

t.test('a process that stood still does not blame the database', async (t) => {
  const api = await startHost(t)
  await api.auth.listUsers()
  const listing = api.auth.listUsers()
  await new Promise(setImmediate)
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1700)
  t.strictSame((await listing).items, [])
})
