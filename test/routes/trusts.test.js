import { once } from 'node:events'
import { createServer } from 'node:https'
import t from '../support/tap.js'
import { selfSignedPair } from '../support/certificates.js'
import { claimsOf, outcome, tally, userPath } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { freshDatabase, sql } from '../support/database.js'
import { audit, INVALID, names, OK, startReplicas, UNKNOWN } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'
import { startChecker } from '../support/outage.js'
import { assertionFor, logIn, show, TERMS, tokenFor } from '../support/trusts.js'

const REFUSED = [400, 'invalid_grant']
const NARROWER = { claims: { team: 'builds', ref: 'main' } }
const [one, other] = await startReplicas(t)
const put = (name, more) => one.admin('PUT', `/trust/${name}`, { ...TERMS, ...more })
const statuses = async (token) => [...(await one.statuses(token)), ...(await other.statuses(token))]
const usersOf = (trust) => names(one, { joined_with: `trust:${trust}` })

t.test('a trust is made, matched, shown and deleted', async (t) => {
  const made = await put('admin', { delete_after: '2h' })
  t.hasStrict(made, { status: 201, body: { ...TERMS, delete_after: 7200, max_users: 10_000 } })
  t.hasStrict(await put('admin', { delete_after: 7200 }), { status: 200, body: { changed: false } })
  const { created: _created, changed: _changed, ...trust } = made.body
  t.strictSame((await other.admin('GET', '/trust/admin')).body, trust)
  t.strictSame((await other.admin('GET', '/trust')).body, [trust])
  for (const wrong of [{ delete_after: '59m' }, { claims: {} }, { audience: null }, { jwks: 1 }]) {
    t.strictSame(outcome(await put('admin', wrong)), INVALID)
  }
  t.strictSame(outcome(await put('a%2Fb')), INVALID)
  t.strictSame(outcome(await put('admin', { claim: {} })), UNKNOWN)
  t.equal((await one.admin('DELETE', '/trust/admin')).status, 204)
  for (const method of ['GET', 'DELETE']) {
    t.strictSame(outcome(await one.admin(method, '/trust/admin')), [404, 'trust_not_found'])
  }
  t.match(await audit(one), [
    { action: 'trust.delete', key: 'trust:admin' },
    { action: 'trust.create' }
  ])
})

t.test('the first login makes the user, and a refusal stores nothing', async (t) => {
  await put('first')
  const rows = (await audit(one)).length
  const foreign = await assertionFor('job', { team: 'sales' })
  const refusal = await show(one, 'first', foreign)
  t.strictSame(outcome(refusal), REFUSED)
  t.match(refusal.text, /team/)
  t.notMatch(refusal.text, /builds/)
  t.match(
    one.logs.findLast(({ level }) => level === 40),
    { trust: 'first', claim: 'team' }
  )
  t.strictSame(outcome(await show(one, foreign, foreign)), REFUSED)
  t.notMatch(JSON.stringify(one.logs), foreign.split('.')[2])
  const greedy = await show(one, 'first', await assertionFor('job'), { scope: 'write' })
  t.strictSame(outcome(greedy), [400, 'invalid_scope'])
  t.equal((await audit(one)).length, rows)

  const tokens = await times(6, (index) => tokenFor(index % 2 ? one : other, 'first', 'job'))
  t.strictSame(await other.statuses(...tokens), Array(6).fill(200))
  t.hasStrict(claimsOf(tokens[0]), { sub: 'first/job', group: 'ci', scope: 'read' })
  t.equal((await audit(one)).length, rows + 1)
  t.ok(await eventually(async () => (await one.auth.getUser('first/job')).lastSeenAt))
})

t.test('a ban holds, also under a trust that is made again', async (t) => {
  await put('banned', { group: 'stolen' })
  const [token, spared] = [
    await tokenFor(other, 'banned', 'a'),
    await tokenFor(other, 'banned', 'b')
  ]
  const where = { group: 'stolen', prefix: 'banned/a' }
  t.strictSame((await one.admin('POST', '/fleet/ban', { where })).body.live_trusts, ['banned'])
  t.strictSame(await statuses(token), [401, 401])
  t.strictSame(outcome(await logIn(other, 'banned', 'a')), REFUSED)
  const env = { DATABASE_URL: one.database }
  const dryRun = await runCommand(['user', 'ban', '--group', 'stolen', '--dry-run'], { env })
  t.match(dryRun.stderr, /the trust banned can still let new workloads/)
  const { key: apiKey } = await one.auth.createApiKey({ name: 'service', role: 'checker' })
  const { check } = startChecker(t, { url: other.origin, apiKey })
  t.equal((await check(spared)).status, 200)

  await one.auth.deleteTrust('banned')
  t.equal((await check(spared)).status, 401)
  t.strictSame(await statuses(spared), [401, 401])
  t.strictSame(outcome(await logIn(other, 'banned', 'b')), REFUSED)
  const iss = 'https://new.invalid'
  await put('banned', { issuer: iss })
  t.strictSame(await statuses(spared), [401, 401])
  t.strictSame(outcome(await logIn(other, 'banned', 'a', { iss })), REFUSED)
  t.strictSame(outcome(await logIn(other, 'banned', 'b')), REFUSED)
  t.equal(claimsOf(await tokenFor(other, 'banned', 'b', { iss })).group, 'ci')
})

t.test('only a change of keys or limits keeps tokens', async (t) => {
  await put('change')
  const token = await tokenFor(other, 'change', 'job')
  await one.auth.updateUser('change/job', { scopes: ['read', 'more'], keepTokens: true })
  await put('change', { max_users: 5, jwks: { keys: [{ ...TERMS.jwks.keys[0], kid: 'new' }] } })
  t.strictSame(await statuses(token), [200, 200])
  await put('change', { scopes: ['write'] })
  t.strictSame(await statuses(token), [401, 401])
  t.equal(claimsOf(await tokenFor(other, 'change', 'job')).scope, 'write')
})

t.test('no token of a login that races a narrowing outlives it', async (t) => {
  await put('race')
  const tokens = [await tokenFor(other, 'race', 'job-0')]
  const racing = times(8, async (index) => {
    for (let round = 0; ; round++) {
      const { status, body } = await logIn(other, 'race', `job-${index && `${index}-${round}`}`)
      if (status !== 200) return status
      tokens.push(body.access_token)
    }
  })
  await put('race', NARROWER)
  t.strictSame(await racing, Array(8).fill(400))
  t.strictSame([...new Set(await other.statuses(...tokens))], [401])
})

t.test('a login that waits for keys is judged by the trust as it is then', async (t) => {
  const tls = await selfSignedPair('issuer')
  const server = createServer(tls)
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  const issuer = `https://localhost:${server.address().port}`
  const terms = { issuer, jwks: null, issuer_ca: tls.cert }
  await put('slow', terms)
  const login = logIn(other, 'slow', 'job', { iss: issuer })
  const [, reply] = await once(server, 'request')
  await put('slow', { ...terms, ...NARROWER })
  server.on('request', (_request, next) => next.end(JSON.stringify(TERMS.jwks)))
  reply.end(JSON.stringify({ issuer, jwks_uri: `${issuer}/keys` }))
  t.match(await login, { status: 400, text: /ref/ })
  t.strictSame(await usersOf('slow'), [])
})

t.test('a repeat finishes a change that stopped after its first commit', async (t) => {
  await put('crash')
  const [a, b] = [await tokenFor(one, 'crash', 'a'), await tokenFor(one, 'crash', 'b')]
  const stopped = "update fleet_auth_trusts set version = 'next', scopes = 'write'"
  await sql(one.database, `${stopped} where name = 'crash'`)
  const restarted = await startHost(t, { database: one.database })
  const fresh = await tokenFor(restarted, 'crash', 'a')
  t.equal(claimsOf(fresh).scope, 'write')
  await put('crash', { scopes: ['write'] })
  t.strictSame(await other.statuses(a, b, fresh), [401, 401, 200])

  await sql(one.database, "delete from fleet_auth_trusts where name = 'crash'")
  t.equal((await one.admin('DELETE', '/trust/crash')).status, 204)
  t.strictSame(await statuses(fresh), [401, 401])
})

t.test('max_users is exact across replicas', async (t) => {
  await put('few', { max_users: 5 })
  const replies = await times(30, (index) => logIn(index % 2 ? one : other, 'few', `job-${index}`))
  t.strictSame(tally(replies), { 200: 5, 400: 25 })
  const [first] = await usersOf('few')
  t.strictSame(outcome(await logIn(one, 'few', first.slice('few/'.length))), OK)
  await one.auth.deleteUser(first)
  t.strictSame(outcome(await logIn(other, 'few', 'late')), OK)
})

t.test('trusts and passwords never share a user', async (t) => {
  const { key } = await one.joinKey({ uses: 5 })
  t.strictSame(outcome(await one.join(key, { 'user-name': 'apart/early' })), OK)
  await put('apart')
  t.strictSame(outcome(await other.join(key, { 'user-name': 'apart/late' })), INVALID)
  t.strictSame(outcome(await logIn(one, 'apart', 'early')), REFUSED)

  const token = await tokenFor(one, 'apart', 'job')
  const [user, password] = ['apart/job', 'a chosen password']
  for (const call of [
    ['POST', userPath(user, '/password'), { password }],
    ['PUT', userPath(user), { password }],
    ['POST', '/join-key', { user }]
  ]) {
    t.match(await one.admin(...call), { status: 422, text: /The trust apart made this user/ })
  }
  t.equal((await one.login({ user, password })).status, 401)
  t.strictSame(await statuses(token), [200, 200])
})

t.test('its users and their bans come through an export, with no password', async (t) => {
  await put('moved')
  for (const sub of ['a', 'b']) await tokenFor(one, 'moved', sub)
  await one.auth.banUser('moved/b')
  const { password } = await one.create({ 'user-name': 'plain' })
  const { stdout } = await runCommand(['export'], { env: { DATABASE_URL: one.database } })
  const rows = stdout.trim().split('\n').map(JSON.parse)
  const { password_hash: hash } = rows.find(({ user }) => user === 'plain')
  const input = rows.map((row) => JSON.stringify({ ...row, password_hash: hash })).join('\n')
  const database = await freshDatabase()
  t.equal((await runCommand(['import', '-'], { env: { DATABASE_URL: database }, input })).code, 0)

  const api = await startHost(t, { database })
  await api.auth.putTrust('moved', TERMS)
  t.strictSame(outcome(await logIn(api, 'moved', 'a')), OK)
  t.strictSame(outcome(await logIn(api, 'moved', 'b')), REFUSED)
  t.equal((await api.login({ user: 'plain', password })).status, 200)
  t.equal((await api.login({ user: 'moved/a', password })).status, 401)
})

t.test('embedded, the grant comes with the group trusts alone', async (t) => {
  await put('embedded')
  const { database } = one
  const without = await startHost(t, { database, routes: ['oauth'] })
  t.equal((await logIn(without, 'embedded', 'job')).status, 401)
  t.equal((await without.admin('GET', '/trust')).status, 404)
  const alone = await startHost(t, { database, routes: ['trusts'] })
  t.strictSame(outcome(await logIn(alone, 'embedded', 'job')), OK)
  const { user, password } = await one.create()
  const form = { grant_type: 'client_credentials', client_id: user, client_secret: password }
  t.equal((await alone.call('POST', '/oauth/token', { form })).status, 400)
  t.equal((await alone.call('POST', '/oauth/introspect', { form })).status, 404)
})
