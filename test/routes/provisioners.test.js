import t from '../support/tap.js'
import {
  announceBodyReads,
  FORBIDDEN,
  holdBodyBack,
  makeApiKey,
  revokeApiKey
} from '../support/api-keys.js'
import { outcome } from '../support/client.js'
import { sql } from '../support/database.js'
import { audit, keys, listedKey, OK, show } from '../support/fleet.js'
import { startHost, times } from '../support/host.js'

const LIMITS = { groups: ['depot', 'yard'], scopes: ['read', 'write'] }
const DEAD = [401, 'join_key_revoked']

const api = await startHost(t)
const other = await startHost(t, { database: api.database }, { before: announceBodyReads })
const provisioner = (fields = LIMITS) => makeApiKey(api, 'provisioner', fields)
const provision = (key, terms = {}, replica = api) => key.on(replica)('POST', '/join-key', terms)
const revokeAs = (key, { id }, body) => key.on(api)('POST', `/join-key/${id}/revoke`, body)

t.test('it makes join keys within its groups and scopes', async (t) => {
  const key = await provisioner()
  t.strictSame([key.groups, key.scopes], [LIMITS.groups, LIMITS.scopes])
  for (const terms of [{}, { group: 'yard' }, { scopes: ['write', 'read'], uses: 5, note: 'n' }]) {
    t.strictSame(outcome(await provision(key, terms)), OK, JSON.stringify(terms))
  }
  const made = await provision(key, { group: 'depot', scopes: ['read'] })
  const { user } = (await other.join(made.body.key)).body
  t.match(await show(api, user), { group: 'depot', scopes: ['read'], joined_with: made.body.id })
})

t.test('a join key that names no group gets its first, so a ban of that finds it', async (t) => {
  const key = await provisioner({ groups: ['paris', 'berlin'] })
  const tokens = []
  for (const terms of [{}, { group: '' }]) {
    const made = (await provision(key, terms)).body
    t.strictSame([made.group, key.groups[0]], ['berlin', 'berlin'])
    tokens.push(await api.token((await other.join(made.key)).body))
  }
  await api.auth.banUsers({ where: { group: 'berlin' } })
  t.strictSame(await other.statuses(...tokens), [401, 401])
  t.equal((await provision(key, { group: 'paris' })).body.group, 'paris')
  t.equal((await provision(await provisioner({}))).body.group, null, 'unless it has none')
})

t.test('it makes none outside them, and none for a user', async (t) => {
  const [key, bare] = [await provisioner(), await provisioner({})]
  const spaced = await provisioner({ groups: ['north depot', 'a,b'] })
  const { user } = await api.create({ group: 'depot' })
  const before = await keys(api)
  for (const [maker, terms] of [
    ...['office', 'dep', 'depot-2', 'depot yard'].map((group) => [key, { group }]),
    ...[['admin'], ['read', 'admin'], ['rea'], ['READ']].map((scopes) => [key, { scopes }]),
    ...['north', 'depot', 'a'].map((group) => [spaced, { group }]),
    [key, { user }],
    [key, { user: 'no such user' }],
    [bare, { group: 'depot' }],
    [bare, { scopes: ['read'] }]
  ]) {
    t.strictSame(outcome(await provision(maker, terms)), FORBIDDEN, JSON.stringify(terms))
  }
  t.strictSame(await keys(api), before)
  t.strictSame(outcome(await provision(spaced, { group: 'north depot' })), OK)
})

t.test('its join keys expire no later than it does', async (t) => {
  const key = await provisioner({ ttl: '2h' })
  for (const terms of [{}, { ttl: '30d' }]) {
    const made = (await provision(key, terms)).body
    t.equal(made.expires_at, key.expires_at)
    t.equal((await listedKey(api, made)).expires_at, key.expires_at)
  }
  t.ok((await provision(key, { ttl: '1h' })).body.expires_at < key.expires_at)
})

t.test('it revokes its own join keys alone, and bans nobody', async (t) => {
  const [key, namesake] = [await provisioner(), await provisioner()]
  const own = (await provision(key, { uses: 5 })).body
  const machine = (await api.join(own.key)).body

  for (const foreign of [await api.joinKey(), (await provision(namesake)).body]) {
    t.strictSame(outcome(await revokeAs(key, foreign)), FORBIDDEN)
    t.equal((await listedKey(api, foreign)).revoked, false)
  }
  t.strictSame(outcome(await revokeAs(key, own, { ban: true })), FORBIDDEN)
  t.equal((await listedKey(api, own)).revoked, false)

  t.strictSame(outcome(await revokeAs(key, own, { ban: false })), OK)
  t.strictSame(outcome(await other.join(own.key)), DEAD)
  t.strictSame(outcome(await revokeAs(key, own, { ban: true })), FORBIDDEN, 'nor afterwards')
  t.equal((await api.login(machine)).status, 200)
})

t.test("its join keys end with it, but not its machines or a namesake's keys", async (t) => {
  const [key, namesake] = [await provisioner(), await provisioner()]
  const made = await times(5, async () => (await provision(key, { uses: 5 })).body)
  const kept = (await provision(namesake)).body
  const machine = (await other.join(made[0].key)).body

  await revokeApiKey(api, key)
  for (const joinKey of made) {
    t.strictSame(outcome(await other.join(joinKey.key)), DEAD)
    t.equal((await listedKey(api, joinKey)).revoked, true)
  }
  t.strictSame(outcome(await other.join(kept.key)), OK)
  t.equal((await other.login(machine)).status, 200)
})

t.test('each join key that ends with it gets one audit row, however many', async (t) => {
  const host = await startHost(t)
  const key = await makeApiKey(host, 'provisioner')
  const [early, late] = await times(2, async () => (await provision(key, {}, host)).body)
  await key.on(host)('POST', `/join-key/${early.id}/revoke`, {})
  await host.joinKey()
  const copied = 'secret_hash, uses, used, revoked, created_at, created_by, expires_at, made_with'
  await sql(
    host.database,
    `with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 2000)
    insert into fleet_auth_join_keys (id, ${copied})
    select 'copy-' || n, ${copied} from numbers, fleet_auth_join_keys where id = '${late.id}'`
  )

  await revokeApiKey(host, key)
  await revokeApiKey(host, key)
  const rows = (await audit(host)).filter(({ action }) => action === 'key.revoke')
  const idsBy = (name) => rows.filter(({ actor }) => actor === name).map((row) => row.key)
  const copies = Array.from({ length: 2000 }, (_, index) => `copy-${index + 1}`)
  t.equal(idsBy('root').sort().join(), [late.id, ...copies].sort().join())
  t.strictSame(idsBy('api-key:provisioner'), [early.id])
})

t.test('no join key outlives a revocation that it raced', async (t) => {
  for (let round = 0; round < 5; round++) {
    const key = await provisioner({ name: `racer-${round}` })
    const finish = await holdBodyBack(other, key, '/join-key', {})
    const racing = times(6, async (index) => {
      const replica = index % 2 ? api : other
      while ((await provision(key, {}, replica)).status === 200);
    })
    await provision(key)
    await revokeApiKey(api, key)
    await racing
    t.strictSame(outcome(await finish()), [401, 'api_key_revoked'])
    const all = (await api.admin('GET', '/join-key?limit=10000')).body
    const its = all.filter((joinKey) => joinKey.created_by === `api-key:${key.name}`)
    t.strictSame([...new Set(its.map(({ revoked }) => revoked))], [true])
  }
})
