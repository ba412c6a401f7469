import t from '../support/tap.js'
import { HashQueue } from '../../dist/core/passwords/hash-queue.js'
import {
  announceBodyReads,
  apiKeys,
  FORBIDDEN,
  holdBodyBack,
  holderOf,
  listedApiKey,
  makeApiKey,
  revokeApiKey,
  secretOf,
  signIn,
  withWrongSecret
} from '../support/api-keys.js'
import { basic, bearer, outcome, tally } from '../support/client.js'
import { controlClock, DAY, HOUR, MINUTE } from '../support/clock.js'
import { runCommand } from '../support/command.js'
import { lockWrites, sql } from '../support/database.js'
import { audit, INVALID, listedKey, names, OK, UNKNOWN } from '../support/fleet.js'
import { eventually, startHost, times } from '../support/host.js'

const WRONG = [401, 'api_key_invalid']
const REVOKED = [401, 'api_key_revoked']
const EXPIRED = [401, 'api_key_expired']

const clock = controlClock(t)
const api = await startHost(t)
const other = await startHost(t, { database: api.database }, { before: announceBodyReads })
const reading = async (key, replica = api) => outcome(await key.on(replica)('GET', '/fleet'))
const skipAhead = (ms) => clock.setSystemTime(Date.now() + ms)
const inTime = (ms) => new Date(Date.now() + ms).toISOString()
const stored = () => sql(api.database, 'select * from fleet_auth_api_keys order by id')

t.test('a key is shown once, and stored as a hash', async (t) => {
  const reply = await api.admin('POST', '/api-key', { name: 'Zoë’s laptop', role: 'admin' })
  const { key, ...listed } = reply.body
  t.strictSame(listed, {
    id: listed.id,
    name: 'Zoë’s laptop',
    role: 'admin',
    groups: [],
    scopes: [],
    revoked: false,
    created_at: inTime(0),
    created_by: 'root',
    expires_at: inTime(90 * DAY),
    last_used_at: null
  })
  t.ok(key.startsWith(`faak_${listed.id}_`))
  t.equal(reply.headers['cache-control'], 'no-store')
  t.strictSame(await listedApiKey(other, listed), listed)
  t.notOk(JSON.stringify(await stored()).includes(secretOf(key)))
})

t.test('bad fields are refused by name, and make no key', async (t) => {
  const before = await stored()
  for (const [fields, refusal = INVALID] of [
    ...[undefined, '', 7, 'a\nb', 'a\0b', '\ud800', 'x'.repeat(1000)].map((name) => [{ name }]),
    ...[undefined, 'root', 'Admin', 'constructor', ['admin']].map((role) => [{ role }]),
    ...[0, -1, 'soon', '4000d', true].map((ttl) => [{ ttl }]),
    ...['depot', [7], [''], [null], ['a\nb']].map((groups) => [{ groups }]),
    ...[[7], [''], ['a b']].map((scopes) => [{ scopes }]),
    [{ groups: ['depot'], role: 'admin' }],
    [{ scopes: ['read'], role: 'checker' }],
    [{ group: 'depot' }, UNKNOWN]
  ]) {
    const reply = await api.admin('POST', '/api-key', { name: 'n', role: 'provisioner', ...fields })
    const [field] = Object.keys(fields)
    const said = JSON.stringify(fields).slice(0, 40)
    t.equal(reply.status, refusal[0], said)
    t.match(reply.body.message, field.replace(/s$/, ''), said)
  }
  t.strictSame(await stored(), before)
})

t.test('the list comes in pages, and names may repeat', async (t) => {
  await times(4, () => makeApiKey(api, 'viewer'))
  const paged = []
  for (let query = '?limit=2'; query;) {
    const { body, headers } = await api.admin('GET', `/api-key${query}`)
    t.ok(body.length <= 2)
    paged.push(...body)
    query = /(\?.*)>; rel="next"/.exec(headers.link)?.[1]
  }
  t.equal(paged.filter(({ name }) => name === 'viewer').length, 4)
  t.strictSame(paged, await apiKeys(api))
})

t.test("a key ends at its time, and a checker's only if asked to", async (t) => {
  const [brief, usual] = [
    await makeApiKey(api, 'admin', { ttl: '1h' }),
    await makeApiKey(api, 'admin')
  ]
  const checker = await makeApiKey(api, 'checker')
  const briefChecker = await makeApiKey(api, 'checker', { ttl: 3600 })
  t.equal(checker.expires_at, null)

  skipAhead(HOUR - 1)
  t.strictSame(await reading(brief), OK)
  skipAhead(1)
  t.strictSame([await reading(brief), await reading(briefChecker)], [EXPIRED, EXPIRED])
  t.strictSame(
    await reading(holderOf(withWrongSecret(brief.key))),
    WRONG,
    'only its holder is told'
  )
  skipAhead(90 * DAY)
  t.strictSame([await reading(usual), await reading(checker)], [EXPIRED, FORBIDDEN])
})

t.test('when a revocation returns, a replica that is busy with the key refuses it', async (t) => {
  for (let round = 0; round < 5; round++) {
    const key = await makeApiKey(api, 'admin')
    t.strictSame(await reading(key, other), OK)
    const load = new AbortController()
    const traffic = times(3, async () => {
      while (!load.signal.aborted) await reading(key, other)
    })
    const reply = await revokeApiKey(api, key)
    const after = await reading(key, other)
    load.abort()
    await traffic
    t.strictSame([reply.status, reply.body, after], [200, {}, REVOKED])
    t.strictSame(await reading(holderOf(withWrongSecret(key.key))), WRONG)
  }
})

t.test('a body that was held back does nothing after its key has ended', async (t) => {
  for (const [end, refusal] of [
    [(key) => revokeApiKey(api, key), REVOKED],
    [() => skipAhead(90 * DAY), EXPIRED],
    [() => {}, OK]
  ]) {
    const key = await makeApiKey(api, 'admin')
    const finish = await holdBodyBack(other, key, '/user', { 'user-name': 'late' })
    await end(key)
    t.strictSame(outcome(await finish()), refusal)
    t.equal((await names(api)).includes('late'), refusal === OK)
  }
})

t.test('nor does a held-back body that turns out to be empty or unreadable', async (t) => {
  const { user } = await api.create()
  const before = await names(api)
  for (const [method, path, body] of [
    ['POST', '/user'],
    ['DELETE', `/user/${user}`],
    ['DELETE', `/user/${user}`, Buffer.from([0xff, 0x3d, 0x25])]
  ]) {
    const key = await makeApiKey(api, 'admin')
    const finish = await holdBodyBack(other, key, path, body, method)
    await revokeApiKey(api, key)
    t.strictSame(outcome(await finish()), REVOKED, method)
  }
  t.strictSame(await names(api), before)
})

t.test('an id that is unknown is 404', async (t) => {
  for (const id of ['0123456789abcdef', 'nonsense', '%00', "'"]) {
    t.strictSame(outcome(await revokeApiKey(api, { id })), [404, 'api_key_not_found'], id)
  }
})

t.test('the audit trail has the making, the actions and one revocation', async (t) => {
  const key = await makeApiKey(api, 'admin', { name: 'deploy' })
  await key.on(api)('POST', '/user', { 'user-name': 'deployed' })
  const joinKey = (await key.on(api)('POST', '/join-key', {})).body
  t.strictSame(outcome(await key.on(api)('POST', `/api-key/${key.id}/revoke`)), OK, 'by itself')
  t.strictSame(outcome(await revokeApiKey(api, key)), OK, 'and again')

  const rows = (await audit(api)).slice(0, 4).reverse()
  t.strictSame(
    rows.map(({ action, actor }) => `${action} by ${actor}`),
    [
      'api_key.create by root',
      'user.create by api-key:deploy',
      'key.create by api-key:deploy',
      'api_key.revoke by api-key:deploy'
    ]
  )
  for (const row of [rows[0], rows[3]]) t.match(JSON.stringify(row), key.id, 'names the key')
  t.match(await listedKey(api, joinKey), { created_by: 'api-key:deploy', revoked: false })
  t.equal((await listedApiKey(api, key)).revoked, true)
})

t.test('wrong keys cost no slow hash and no write, and lock nobody out', async (t) => {
  const key = await makeApiKey(api, 'admin')
  const replica = await startHost(t, { database: api.database })
  const slowHashes = t.capture(HashQueue.prototype, 'run', HashQueue.prototype.run)
  const unlock = await lockWrites(api.database)
  const wrong = [withWrongSecret(key.key), key.key.replace(key.id, '0'.repeat(16)), 'faak_']
  wrong.push(key.key.slice(0, -1), `${key.key}0`, `faak_${'é'.repeat(500)}`)
  const replies = await times(120, (index) => {
    return holderOf(wrong[index % wrong.length]).on(replica)('POST', '/user', {})
  })
  await unlock()
  t.strictSame(tally(replies), { 401: 120 })
  t.strictSame([...new Set(replies.map(({ body }) => body.error))], [WRONG[1]])
  t.equal(slowHashes().length, 0)
  await replica.create({ password: 'a chosen password' })
  t.ok(slowHashes().length > 0, 'as a chosen password does')
  await replica.app.close()
  t.equal((await listedApiKey(api, key)).last_used_at, null)
  t.strictSame(await reading(key), OK)
})

t.test('no call waits for last_used_at, which is at most ten minutes behind', async (t) => {
  const [key, wall] = [await makeApiKey(api, 'viewer'), await makeApiKey(api, 'viewer')]
  const lastUses = async () => {
    const listed = [await listedApiKey(api, key), await listedApiKey(api, wall)]
    return listed.map((each) => each.last_used_at)
  }
  const replica = await startHost(t, { database: api.database })
  const session = await signIn(replica, wall)
  const trail = await audit(api)

  const unlock = await lockWrites(api.database)
  const replies = await times(20, () => key.on(replica)('GET', '/fleet'))
  await unlock()
  t.strictSame(tally(replies), { 200: 20 })
  await eventually(async () => (await lastUses()).every((time) => time === inTime(0)))

  skipAhead(10 * MINUTE + 1)
  for (const caller of [key, session]) await reading(caller, replica)
  await replica.app.close()
  t.strictSame(await lastUses(), [inTime(0), inTime(0)], "a session's calls count for its key")
  t.strictSame(await audit(api), trail)
})

t.test('export leaves keys and sessions out', async (t) => {
  await api.create({ 'user-name': 'exported' })
  await signIn(api, await makeApiKey(api, 'admin'))
  const { code, stdout } = await runCommand(['export'], { env: { DATABASE_URL: api.database } })
  t.strictSame([code, stdout.includes('exported')], [0, true])
  const leaked = (await stored()).filter(
    (row) => stdout.includes(row.id) || stdout.includes(row.secret_hash)
  )
  t.strictSame(leaked, [])
})

t.test('a key in the wrong place reaches no log, error or list', async (t) => {
  const { key } = await makeApiKey(api, 'admin')
  const from = api.logs.length
  const replies = [
    await api.call('GET', '/fleet', { auth: bearer(`${key}x`) }),
    await api.call('GET', '/fleet', { auth: key }),
    await api.call('GET', '/fleet', { auth: basic({ user: key, password: 'any password' }) }),
    await api.login({ user: key, password: key }),
    await api.check(key),
    await api.join(key),
    await revokeApiKey(api, { id: key }),
    await api.admin('POST', `/join-key/${key}/revoke`),
    await api.admin('GET', `/user/${key}`),
    await api.admin('POST', '/api-key', { name: key, role: 'admin' }),
    await api.admin('POST', '/api-key', { name: 'n', role: key }),
    await api.admin('POST', '/api-key', { name: 'n', role: 'admin', [key]: 1 })
  ]
  const telling = (texts) => texts.filter((text) => text.includes(secretOf(key)))
  t.strictSame(telling(replies.map(({ text }) => text)), [])
  // The host's own lines have each request's URL.
  const ours = api.logs.slice(from).filter((line) => !line.req)
  t.strictSame(telling(ours.map((line) => JSON.stringify(line))), [])
  t.strictSame(telling([JSON.stringify([await audit(api), await apiKeys(api)])]), [])
})
