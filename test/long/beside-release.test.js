// A rolling upgrade: the last release runs on while today's code migrates its database.
import t from 'tap'
import { makeApiKey, revokeApiKey, signIn } from '../support/api-keys.js'
import { outcome } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { freshDatabase, freshSqlite, POSTGRES_URL, sql } from '../support/database.js'
import { audit, listedKey, names, OK, revoke, show } from '../support/fleet.js'
import { buildRelease, isInHistory } from '../support/release.js'
import { startServer } from '../support/server.js'
import { startServerHere } from '../support/server-here.js'
import { logIn, TERMS, tokenFor } from '../support/trusts.js'

const RELEASE = '39b1a2a'
const DEAD = [401, 'join_key_revoked']
const STORES = [
  { store: 'SQLite', create: freshSqlite },
  { store: 'PostgreSQL', create: freshDatabase, lack: !POSTGRES_URL && 'needs PostgreSQL' }
]

const noHistory = !isInHistory(RELEASE) && `needs the commit ${RELEASE} in git's history`
const command = noHistory ? undefined : await buildRelease(RELEASE)

const migrationsOf = async (database) =>
  (await sql(database, 'select name from fleet_auth_migrations')).map(({ name }) => name)

for (const { store, create, lack } of STORES) {
  t.test(`${RELEASE} goes on working on ${store}`, { skip: noHistory || lack }, async (t) => {
    const settings = { DATABASE_URL: await create() }
    const old = await startServer(t, settings, { command })
    // For the calls that the database refuses, which a replica logs as errors.
    const other = await startServer(t, settings, { command })
    const earlyKey = await old.joinKey({ uses: 5 })
    const early = (await old.join(earlyKey.key)).body
    const earlyToken = await old.token(early)
    t.notOk((await migrationsOf(old.database)).includes('006-audit'))

    const current = await startServerHere(t, settings)
    t.ok((await migrationsOf(old.database)).includes('006-audit'))
    const adminKey = await makeApiKey(current, 'admin')
    const session = await signIn(current)
    const statuses = async (token) => [
      ...(await old.statuses(token)),
      ...(await current.statuses(token))
    ]

    await t.test('what was made before still works on both', async (t) => {
      t.strictSame(await statuses(earlyToken), [200, 200])
      for (const replica of [old, current]) {
        t.equal((await replica.login(early)).status, 200)
        t.strictSame(outcome(await replica.join(earlyKey.key)), OK)
      }
    })

    await t.test('a user that the release creates has its place in every order', async (t) => {
      const { user } = await old.create()
      for (const sort of ['last_seen', 'created']) {
        t.strictSame(await names(current, { sort, search: user }), [user])
      }
    })

    await t.test('a ban on either holds on both when it returns', async (t) => {
      for (const call of [
        old.admin,
        current.admin,
        adminKey.on(old),
        adminKey.on(current),
        session.on(current)
      ]) {
        for (const kind of ['user', 'token']) {
          const user = await old.create()
          const token = await current.token(user)
          t.strictSame(await statuses(token), [200, 200])
          const ban = kind === 'user' ? { user: user.user } : { token }
          t.strictSame(outcome(await call('POST', `/blacklist/${kind}`, ban)), OK)
          t.strictSame(await statuses(token), [401, 401])
        }
      }
    })

    await t.test("each takes the other's join keys, and their revocation", async (t) => {
      for (const [maker, taker] of [
        [old, current],
        [current, old]
      ]) {
        const joinKey = await maker.joinKey({ uses: 5 })
        const token = await maker.token((await taker.join(joinKey.key)).body)
        t.strictSame(await statuses(token), [200, 200])
        t.hasStrict((await revoke(maker, joinKey, { ban: true })).body, { banned: 1 })
        t.strictSame(outcome(await taker.join(joinKey.key)), DEAD)
        t.strictSame(await statuses(token), [401, 401])
      }
    })

    await t.test("a provisioner's join key ends with it there too", async (t) => {
      const provisioner = await makeApiKey(current, 'provisioner')
      const joinKey = (await provisioner.on(current)('POST', '/join-key', { uses: 5 })).body
      // The release writes the join key's row here, and must not lose whose it is.
      t.strictSame(outcome(await old.join(joinKey.key)), OK)
      await revokeApiKey(current, provisioner)
      t.strictSame(outcome(await old.join(joinKey.key)), DEAD)
      t.equal((await listedKey(old, joinKey)).revoked, true)
    })

    await t.test('an undo lifts no ban that the release has made since', async (t) => {
      const [kept, banned] = [await old.create({ group: 'g' }), await old.create({ group: 'g' })]
      const ban = { where: { group: 'g' }, reason: 'flood' }
      const { batch } = (await current.admin('POST', '/fleet/ban', ban)).body
      await old.admin('PATCH', `/user/${banned.user}`, { active: true })
      await old.admin('PATCH', `/user/${banned.user}`, { active: false })
      t.equal((await show(current, banned.user)).ban.batch, null)
      const undo = await current.admin('POST', '/fleet/unban', { where: { banned_in: batch } })
      t.strictSame(undo.body.changing, [kept.user])
    })

    await t.test('the rows that the release writes are followed too', async (t) => {
      const { user } = await old.create()
      const [{ id }] = await audit(current)
      await old.admin('PATCH', `/user/${user}`, { group: 'a' })
      await current.admin('PATCH', `/user/${user}`, { group: 'b' })
      const { body } = await current.admin('GET', `/audit?since=${id}`)
      t.strictSame(
        body.map((row) => [typeof row.id, row.old, row.new]),
        [
          ['string', undefined, undefined],
          ['string', 'a', 'b']
        ]
      )
    })

    await t.test('a command says which flags the release is too old for', async (t) => {
      const env = {
        FLEET_AUTH_URL: `https://localhost:${old.port}`,
        FLEET_AUTH_API_KEY: adminKey.key,
        FLEET_AUTH_CA_FILE: `${old.cwd}/certs/ca.pem`
      }
      const { user } = await old.create({ group: 'old' })
      for (const line of [
        'audit --follow',
        `user update ${user} --set-group x --add-scopes a`,
        'user delete --group old --at-most 0 --yes'
      ]) {
        t.match(await runCommand(line.split(' '), { env }), { code: 1, stderr: /too old/ })
      }
      t.equal((await show(old, user)).group, 'old')
      for (const line of [
        'audit',
        `user password ${user} --grace 1h`,
        'user delete --group old --yes'
      ]) {
        t.equal((await runCommand(line.split(' '), { env })).code, 0, line)
      }
    })

    await t.test("it gives a trust's user no token, and hears of the trust's end", async (t) => {
      await current.admin('PUT', '/trust/ci', TERMS)
      const token = await tokenFor(current, 'ci', 'job')
      t.equal((await logIn(other, 'ci', 'job')).status, 401)

      const [user, password] = ['ci/job', 'a chosen password']
      const { key } = await other.joinKey({ user })
      for (const reply of [
        await other.admin('POST', '/user/ci%2Fjob/password', { password }),
        await other.admin('PUT', '/user/ci%2Fjob', { password }),
        await other.join(key),
        await current.join(key)
      ]) {
        t.ok(reply.status >= 400, reply.text)
      }
      for (const replica of [old, current]) {
        t.equal((await replica.login({ user, password })).status, 401)
      }
      t.strictSame(await statuses(token), [200, 200])
      t.equal((await current.admin('DELETE', '/trust/ci')).status, 204)
      t.strictSame(await statuses(token), [401, 401])
    })

    await t.test("it takes today's keys and sessions, and reads their audit rows", async (t) => {
      for (const caller of [adminKey, session]) {
        t.equal((await caller.on(old)('GET', '/user')).status, 200)
      }
      const actions = async (replica) =>
        (await audit(replica)).map((row) => [row.action, row.actor])
      t.strictSame(await actions(old), await actions(current))
      t.strictSame(
        old.logs().filter(({ level }) => level >= 50),
        [],
        'and has logged no error'
      )
    })
  })
}
