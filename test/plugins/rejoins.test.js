import { readFileSync } from 'node:fs'
import t from '../support/tap.js'
import { controlClock, DAY } from '../support/clock.js'
import { runCommand } from '../support/command.js'
import { connect, freshDatabase, isPostgres, sql } from '../support/database.js'
import { keys, names, revoke, show, startReplicas } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

async function join(api, made, name) {
  const reply = await api.join(made.key, { 'user-name': name })
  if (reply.status !== 200) throw new Error(`the join gave ${reply.status} ${reply.text}`)
  return reply.body
}

async function rejoin(api, user) {
  const made = await api.joinKey({ user })
  return { id: made.id, credentials: await join(api, made, user) }
}

const letInBy = (api, { id }, more) => names(api, { joined_with: id, ...more })
const ban = async (api, key) => (await revoke(api, key, { ban: true })).body
const run = (database, args, input) => runCommand(args, { env: { DATABASE_URL: database }, input })

t.test('a key bans all that it let in, however often they rejoined', async (t) => {
  const [api, other] = await startReplicas(t)
  const first = await api.joinKey({ uses: 3 })
  for (const name of ['a', 'b', 'c']) await join(api, first, name)
  await join(api, await api.joinKey(), 'bystander')
  await rejoin(api, 'bystander')
  const [once, middle, last] = [
    await rejoin(api, 'a'),
    await rejoin(other, 'c'),
    await rejoin(api, 'c')
  ]
  const tokens = [await other.token(once.credentials), await other.token(last.credentials)]
  t.strictSame(await other.statuses(...tokens), [200, 200])

  t.equal((await show(api, 'c')).joined_with, last.id)
  t.strictSame([await letInBy(api, middle), await letInBy(api, last)], [['c'], ['c']])
  t.strictSame(await letInBy(api, first, { limit: 2 }), ['a', 'b'])
  t.strictSame(await letInBy(api, first, { prefix: 'c', active: true, details: true }), ['c'])
  const where = { joined_with: first.id }
  const preview = await api.admin('POST', '/fleet/ban', { where, dry_run: true })
  t.hasStrict(preview.body, { matched: 3, changed: 3, sample: ['a', 'b', 'c'] })

  t.hasStrict(await ban(api, first), { banned: 3 })
  t.strictSame(await other.statuses(...tokens), [401, 401])
  t.strictSame(await names(api, { active: true }), ['bystander'])
})

t.test('each of many rejoins at once counts', async (t) => {
  const api = await startHost(t)
  await api.create({ 'user-name': 'a' })
  const made = await times(10, () => api.joinKey({ user: 'a' }))
  await Promise.all(made.map((key) => join(api, key, 'a')))
  for (const key of made) t.strictSame(await letInBy(api, key), ['a'])
})

t.test('a later user of the same name is not banned', async (t) => {
  const api = await startHost(t)
  const [first, second] = [await api.joinKey(), await api.joinKey()]
  await join(api, first, 'a')
  const between = await rejoin(api, 'a')
  await api.auth.deleteUser('a')
  t.strictSame(await sql(api.database, 'select * from fleet_auth_rejoins'), [])
  await join(api, second, 'a')
  await rejoin(api, 'a')
  t.hasStrict([await ban(api, first), await ban(api, between)], [{ banned: 0 }, { banned: 0 }])
  t.hasStrict(await ban(api, second), { banned: 1 })
})

t.test('nor is one that is created in the commit that deletes the old one', async (t) => {
  const api = await startHost(t)
  const first = await api.joinKey()
  await join(api, first, 'a')
  await rejoin(api, 'a')
  const { auth } = api
  await Promise.all([auth.createUser(), auth.deleteUser('a'), auth.createUser({ user: 'a' })])
  await rejoin(api, 'a')
  t.hasStrict(await ban(api, first), { banned: 0 })
})

t.test('a dead key outlives its audit rows while a user that it let in exists', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t, { auditRetention: '1d' })
  const first = await api.joinKey()
  const unused = await api.joinKey()
  await join(api, first, 'a')
  await rejoin(api, 'a')
  await rejoin(api, 'a')
  await api.create()
  await api.app.close()

  clock.setSystemTime(clock.now + 4 * DAY)
  const later = await startHost(t, { database: api.database, auditRetention: '1d' })
  await eventually(() => later.logs.some(({ msg }) => msg === 'purged'))
  const left = (await keys(later)).map(({ id }) => id)
  t.strictSame([left.length, left.includes(unused.id)], [3, false])
  t.hasStrict(await ban(later, first), { banned: 1 })
})

t.test('an export keeps every key of a user, and an import gives none to another', async (t) => {
  const api = await startHost(t)
  const first = await api.joinKey({ uses: 2 })
  for (const name of ['a', 'taken']) await join(api, first, name)
  const [middle, last] = [await rejoin(api, 'a'), await rejoin(api, 'a')]
  await rejoin(api, 'taken')
  const { stdout: backup } = await run(api.database, ['export'])
  const line = JSON.parse(backup.split('\n')[0])
  t.hasStrict(line, { joined_with: last.id, earlier_keys: [first.id, middle.id].sort() })

  const restored = await startHost(t)
  await restored.create({ 'user-name': 'taken' })
  const bad = [{ earlier_keys: first.id }, { earlier_keys: ['x'] }, { joined_with: undefined }]
  const lines = bad.map((fields, index) =>
    JSON.stringify({ ...line, user: `u${index}`, ...fields })
  )
  const refused = await run(restored.database, ['import', '-'], lines.join('\n'))
  t.equal(
    refused.stderr.match(/^line \d: (each of )?earlier_keys (must|needs)/gm)?.length,
    bad.length
  )

  await run(restored.database, ['import', '-', '--skip-existing'], backup)
  for (const key of [first, middle, last]) t.strictSame(await letInBy(restored, key), ['a'])
})

t.test('a key with more rejoined users than one query looks at finds each once', async (t) => {
  const api = await startHost(t)
  const [first, second] = [await api.joinKey(), await api.joinKey()]
  await sql(
    api.database,
    `with recursive n (i) as (select 100001 union all select i + 1 from n where i < 121000)
    insert into fleet_auth_users
      (name, password_hash, generation, active, created_at, arrived_at, joined_with, scopes)
    select 'n' || i, 'x', 'x', true, '2026-01-01T00:00:00.000000', '2026-01-01T00:00:00.000Z',
      '${first.id}', case when i % 1000 = 0 then 'rare' end from n`
  )
  await sql(
    api.database,
    `update fleet_auth_users set joined_with = '${second.id}' where name < 'n110500'`
  )
  const rare = Array.from({ length: 21 }, (_, index) => `n${101_000 + index * 1000}`)
  t.strictSame(await letInBy(api, first, { scope: 'rare' }), rare)
})

t.test('the migration finds earlier rejoins in the audit trail', async (t) => {
  const database = await freshDatabase()
  const file = `../entities/formats/002-fleet.${isPostgres(database) ? 'postgres.' : ''}json`
  const dump = JSON.parse(readFileSync(new URL(file, import.meta.url), 'utf8'))
  const keyOf = (name) => ({ id: dump.details.find(({ user }) => user === name).joined_with })
  const connection = await connect(database)
  for (const statement of dump.sqlite ?? dump.postgres) await connection.query(statement)

  let revision = dump.audit.length
  const record = (action, user, key = null) =>
    connection.query(`insert into fleet_auth_changes values
      (${++revision}, '${revision}', '${dump.madeAt}', 'x', null, '${action}', '${user}', ${key})`)
  /** Writes what version 0.2 does. */
  async function storeRejoin(user, id) {
    await connection.query(`insert into fleet_auth_join_keys (id, secret_hash, user_name,
        user_arrived_at, uses, used, revoked, created_at, created_by, expires_at)
      select '${id}', 'x', name, arrived_at, 1, 1, false, '${dump.madeAt}', 'x', '${dump.madeAt}'
      from fleet_auth_users where name = '${user}'`)
    await connection.query(
      `update fleet_auth_users set joined_with = '${id}' where name = '${user}'`
    )
    await record('user.join', user, `'${id}'`)
  }
  const [middle, last, ofNamesake] = ['a', 'b', 'c'].map((digit) => digit.repeat(16))
  await storeRejoin('depot-1', middle)
  await storeRejoin('depot-1', last)
  await record('user.delete', 'single')
  await record('user.create', 'single')
  await storeRejoin('single', ofNamesake)
  await connection.query(`update fleet_auth_revision set revision = ${revision}`)
  await connection.close()

  controlClock(t).setSystemTime(Date.parse(dump.madeAt))
  const api = await startHost(t, { database })
  t.strictSame(await letInBy(api, { id: middle }), ['depot-1'])
  t.hasStrict(await ban(api, keyOf('single')), { banned: 0 })
  t.hasStrict(await ban(api, keyOf('depot-1')), { banned: 1 })
})
