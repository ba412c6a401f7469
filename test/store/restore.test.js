import { readFileSync } from 'node:fs'
import { describeLost } from '../../dist/cli/restore/report.js'
import { openDatabase } from '../../dist/store/database.js'
import { compareWithBackup, keepBans } from '../../dist/store/restore/index.js'
import { lostSinceBackup } from '../../dist/store/restore/lost.js'
import { connect, freshDatabase, POSTGRES_URL, sql } from '../support/database.js'
import { startHost } from '../support/host.js'
import t from '../support/tap.js'
import { logIn, TERMS, tokenFor } from '../support/trusts.js'

const BY = { actor: 'restorer', address: null }
const NOTHING = { bans: 0, endedTokens: 0, bannedTokens: 0, joinKeys: 0, apiKeys: 0, trusts: 0 }
const TABLES = ['users', 'blacklist', 'changes', 'revision', 'join_keys', 'api_keys', 'trusts']

async function open(t, location, options) {
  const database = await openDatabase(location, options)
  t.teardown(database.close)
  return database
}

async function copyOf(source) {
  const copy = await freshDatabase()
  await (await openDatabase(copy)).close()
  const literal = (value) => (value === null ? 'null' : `'${String(value).replaceAll("'", "''")}'`)
  for (const table of TABLES.map((name) => `fleet_auth_${name}`)) {
    await sql(copy, `delete from ${table}`)
    const rows = await sql(source, `select * from ${table}`)
    const values = rows.map((row) => `(${Object.values(row).map(literal)})`)
    if (rows.length > 0) await sql(copy, `insert into ${table} values ${values}`)
  }
  return copy
}

t.test('what was banned, ended or revoked since the backup stays so', async (t) => {
  const live = await startHost(t)
  const { auth } = live
  const passwords = {}
  const create = async (user) => (passwords[user] = (await auth.createUser({ user })).password)
  async function logIn({ origin }, user) {
    const authorization = `Basic ${btoa(`${user}:${passwords[user]}`)}`
    const body = new URLSearchParams({ grant_type: 'client_credentials' })
    const options = { method: 'POST', headers: { authorization }, body }
    return (await (await fetch(`${origin}/oauth/token`, options)).json()).access_token
  }
  const names = 'deleted ended forgiven lifted rekeyed renamed retired same stolen'.split(' ')
  const tokens = {}
  for (const name of names) {
    await create(name)
    tokens[name] = await logIn(live, name)
  }
  await auth.banUser('forgiven')
  const leaked = await logIn(live, 'same')
  const joinKey = await auth.createJoinKey()
  const apiKey = await auth.createApiKey({ name: 'ci', role: 'viewer' })
  const backup = await copyOf(live.database)

  for (const name of ['late', 'late-stolen']) await create(name)
  const where = { users: ['stolen', 'late-stolen', 'retired'] }
  const { batch } = await auth.banUsers({ where, reason: 'Van stolen' })
  for (const name of ['lifted', 'renamed']) await auth.banUser(name)
  for (const name of ['lifted', 'forgiven']) await auth.updateUser(name, { active: true })
  for (const name of ['deleted', 'retired', 'renamed']) await auth.deleteUser(name)
  await auth.createUser({ user: 'renamed' })
  await auth.endTokens('ended')
  await auth.setPassword('rekeyed')
  await auth.banToken(leaked)
  await auth.revokeJoinKey(joinKey.id)
  await auth.revokeApiKey(apiKey.id)
  await auth.putTrust('late', TERMS)
  const lateKeys = [
    await auth.createApiKey({ name: 'late', role: 'viewer' }),
    await auth.createJoinKey()
  ]
  const current = await logIn(live, 'ended')

  // This replica has every user in memory before the bans arrive.
  const after = await startHost(t, { database: backup })
  const isValid = (token) => after.auth.verify(token).then(Boolean, () => false)
  for (const name of ['stolen', 'lifted', 'same']) t.ok(await isValid(tokens[name]))

  const [old, restored] = [await open(t, live.database), await open(t, backup)]
  const some = (...names) => ({ count: names.length, names })
  const toKeep = { bans: 4, endedTokens: 3, bannedTokens: 1, joinKeys: 1, apiKeys: 1, trusts: 0 }
  const differences = await compareWithBackup(old, restored)
  differences.comeBackBanned.names.sort()
  t.strictSame(differences, {
    comeBack: some('deleted'),
    lost: some('late'),
    olderPassword: some('rekeyed', 'renamed'),
    comeBackBanned: some('renamed', 'retired'),
    bannedAgain: some('forgiven'),
    toKeep
  })
  const lost = await lostSinceBackup(old, restored)
  t.strictSame(lost, { trusts: ['late'], apiKeys: [lateKeys[0].id], joinKeys: [lateKeys[1].id] })
  t.match(
    describeLost(lost).join('\n'),
    /1 trust \(late\).*\n.*trust put[^]*1 API key[^]*1 join key/
  )
  t.strictSame(await keepBans(old, restored, BY), toKeep)

  for (const name of names) {
    t.equal(await isValid(tokens[name]), ['deleted', 'same'].includes(name), name)
  }
  t.notOk(await isValid(leaked))
  t.ok(await isValid(current), 'a token from after the backup goes on')
  t.equal((await after.auth.listJoinKeys()).items[0].revoked, true)
  t.equal((await after.auth.listApiKeys()).items[0].revoked, true)
  for (const name of ['stolen', 'late-stolen']) {
    t.strictSame((await after.auth.getUser(name)).ban, (await auth.getUser(name)).ban)
  }
  const { items } = await after.auth.listChanges({ actor: BY.actor })
  t.equal(items.length, 11)
  t.match(
    items.find(({ user }) => user === 'retired'),
    { action: 'user.ban', reason: 'Van stolen', batch }
  )

  await after.auth.endTokens('ended')
  t.strictSame(await keepBans(old, restored, BY), NOTHING, 'a repeat changes nothing')
  t.notOk(await isValid(current))

  await after.auth.unbanUsers({ where: { bannedIn: batch } })
  for (const name of where.users) t.ok(await isValid(await logIn(after, name)), `${name} is back`)
  t.notOk(await isValid(tokens.stolen), 'its old token stays ended')
})

t.test('pages of either side may run ahead, and a second run finishes the first', async (t) => {
  async function fleetOf(first, last, active) {
    const location = await freshDatabase()
    const database = await open(t, location)
    await sql(
      location,
      `with recursive n (i) as (select ${first} union all select i + 1 from n where i < ${last})
      insert into fleet_auth_users (name, password_hash, generation, active, created_at)
      select 'u' || (10000 + i), 'hash', 'version', ${active}, '2026' from n`
    )
    return database
  }
  const [old, restored] = [await fleetOf(1501, 4200, 'i % 10 <> 0'), await fleetOf(1, 3000, true)]
  const { comeBack, lost, toKeep } = await compareWithBackup(old, restored)
  t.strictSame([comeBack.count, lost.count, toKeep.bans], [1500, 1080, 270])
  t.equal(lost.names.length, 5)

  let commits = 0
  const write = {
    dialect: restored.write.dialect,
    transaction: (...args) =>
      commits++ ? Promise.reject(new Error('cut')) : restored.write.transaction(...args)
  }
  await t.rejects(keepBans(old, { ...restored, write }, BY), /cut/)
  t.strictSame(await keepBans(old, restored, BY), { ...NOTHING, bans: 220 })
  t.strictSame((await compareWithBackup(old, restored)).toKeep, NOTHING)
})

for (const format of ['001-initial', '002-fleet', '003-rejoins', '004-api-keys', '005-operators']) {
  t.test(`an old database of ${format} is read as it is`, async (t) => {
    const file = `../entities/formats/${format}${POSTGRES_URL ? '.postgres' : ''}.json`
    const { sqlite, postgres } = JSON.parse(readFileSync(new URL(file, import.meta.url)))
    const [location, empty] = [await freshDatabase(), await freshDatabase()]
    const connection = await connect(location)
    for (const statement of sqlite ?? postgres) await connection.query(statement)
    await connection.close()
    const migrations = await sql(location, 'select * from fleet_auth_migrations')

    const old = await open(t, location, { skipMigrations: true })
    const { bans } = await keepBans(old, await open(t, empty), BY)
    const banned = 'select name from fleet_auth_users where not active order by name'
    t.ok(bans > 0)
    t.strictSame(await sql(empty, banned), await sql(location, banned))
    t.strictSame(await sql(location, 'select * from fleet_auth_migrations'), migrations)
  })
}

t.test('a trust that was narrowed or deleted since the backup stays so', async (t) => {
  const live = await startHost(t)
  const names = ['narrowed', 'deleted', 'same']
  const tokens = []
  for (const name of names) {
    await live.auth.putTrust(name, TERMS)
    tokens.push(await tokenFor(live, name, 'job'), await tokenFor(live, name, 'gone'))
  }
  const backup = await copyOf(live.database)
  await live.auth.deleteUsers({ where: { search: 'gone' } })
  await live.auth.putTrust('narrowed', { ...TERMS, claims: { team: 'other' } })
  await live.auth.deleteTrust('deleted')
  tokens.push(await tokenFor(live, 'narrowed', 'job', { team: 'other' }))

  const [old, restored] = [await open(t, live.database), await open(t, backup)]
  const empty = await open(t, await freshDatabase())
  t.strictSame(await keepBans(empty, restored, BY), NOTHING, 'an empty database deletes none')
  const purged = await copyOf(live.database)
  const newest = 'select max(revision) from fleet_auth_changes'
  await sql(purged, `delete from fleet_auth_changes where revision < (${newest})`)
  t.equal((await compareWithBackup(await open(t, purged), restored)).toKeep.trusts, 2)

  t.strictSame(await keepBans(old, restored, BY), { ...NOTHING, trusts: 2, endedTokens: 4 })
  t.strictSame(await keepBans(old, restored, BY), NOTHING)
  const after = await startHost(t, { database: backup })
  t.strictSame(await after.statuses(...tokens), [401, 401, 401, 401, 200, 200, 401])
  const logins = await Promise.all(names.map((name) => logIn(after, name, 'job')))
  t.strictSame(
    logins.map(({ status }) => status),
    [400, 400, 200]
  )
  t.ok(await tokenFor(after, 'narrowed', 'job', { team: 'other' }))
})
