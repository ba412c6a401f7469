import fc from 'fast-check'
import t from '../support/tap.js'
import {
  basic,
  bearer,
  claimsOf,
  JSON_TYPE,
  MSGPACK,
  msgpack,
  userPath
} from '../support/client.js'
import { startColdHost } from '../support/hashes.js'
import { startHost } from '../support/host.js'

const SEED = 20261221
const api = await startHost(t, { guessLimit: 1_000_000 })
const agent = await api.create()
const token = await api.token(agent)

/** Checks each sample side by side with the others, since every refusal is held for a while. */
async function forAll(t, arbitrary, numRuns, holds) {
  const samples = fc.sample(arbitrary, { seed: SEED, numRuns })
  const failures = []
  for (let start = 0; start < samples.length; start += 50) {
    await Promise.all(
      samples.slice(start, start + 50).map(async (sample) => {
        if (!(await holds(sample))) failures.push(fc.stringify(sample))
      })
    )
  }
  t.strictSame(failures, [], `${samples.length} samples`)
}

const anyText = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: fc.constantFrom(...'\'"\\?%$:/#&+= ._\0\n\ud800é') })
)
const fieldName = fc.constantFrom(
  'user-name',
  'user',
  'password',
  'agent-id',
  'active',
  'token',
  'grace',
  'group',
  'scopes',
  '__proto__',
  'toString',
  '$ne'
)
const anyValue = fc.oneof(anyText, fc.jsonValue())
const anyBody = fc.oneof(fc.dictionary(fieldName, anyValue), anyValue)
function withOneByteChanged([whole, at, byte]) {
  const index = at % whole.length
  return Buffer.from(whole).fill(byte, index, index + 1)
}
const damaged = (bytes) => fc.tuple(bytes, fc.nat(), fc.nat(255)).map(withOneByteChanged)
const asJson = anyBody.map((value) => Buffer.from(JSON.stringify(value)))
const asMsgpack = anyBody.map((value) => Buffer.from(msgpack.pack(value)))
const anyType = fc.constantFrom(
  JSON_TYPE,
  MSGPACK,
  'application/x-www-form-urlencoded',
  `${JSON_TYPE}; charset=utf-16le`,
  `${JSON_TYPE};;"`
)
const anyPayload = fc.oneof(
  fc.tuple(fc.constant(JSON_TYPE), fc.oneof(asJson, damaged(asJson))),
  fc.tuple(fc.constant(MSGPACK), fc.oneof(asMsgpack, damaged(asMsgpack))),
  fc.tuple(anyType, fc.uint8Array().map(Buffer.from))
)

const isClearAnswer = ({ status, body }) =>
  status < 300 || (status < 500 && typeof body.error === 'string')

t.test('no body gives a 5xx', async (t) => {
  await api.create({ 'user-name': 'target' })
  const route = fc.constantFrom(
    'POST /session',
    'POST /user',
    'PATCH /user/target',
    'POST /user/target/password',
    'POST /blacklist/user',
    'POST /blacklist/token',
    'POST /oauth/introspect'
  )
  await forAll(t, fc.tuple(route, anyPayload), 2000, async ([line, [type, raw]]) => {
    const [method, path] = line.split(' ')
    const as = /session|oauth/.test(path) ? { auth: basic(agent) } : {}
    const headers = { 'content-type': type }
    return isClearAnswer(await api.admin(method, path, undefined, { raw, headers, ...as }))
  })
})

t.test('no body gives a 5xx on the routes of a fleet', async (t) => {
  const api = await startHost(t)
  const { key } = await api.joinKey({ uses: 1000 })
  const { id } = await api.joinKey()
  const plausible = fc.constantFrom(true, false, 1, 2 ** 31, 1e300, '7d', '9999999w', 'n1', ['n1'])
  const time = fc.constantFrom('0000-01-01T00:00:00+23:59', '9999-12-31T23:59:60-23:59')
  const value = fc.oneof(plausible, plausible, time, anyValue, fc.array(anyText))
  const fields = (...names) => fc.dictionary(fc.constantFrom(...names), value, { maxKeys: 2 })
  const where = fields(
    ...['all', 'active', 'prefix', 'group', 'scope', 'joined_with', 'created_after'],
    ...['unseen_for', 'old_password_in_use', 'users', '__proto__']
  )
  const bodies = {
    'PUT /user/n1': fields('agent-id', 'group', 'scopes', 'active'),
    'POST /join': fields('user-name', 'password'),
    'POST /join-key': fields('group', 'scopes', 'prefix', 'uses', 'ttl', 'user', 'note'),
    [`POST /join-key/${id}/revoke`]: fields('ban'),
    'POST /fleet/ban': fc.record({ where }),
    'POST /fleet/unban': fc.record({ where, dry_run: plausible }),
    'POST /fleet/end-tokens': fc.record({ where }),
    'POST /fleet/delete': fc.record({ where }),
    'POST /fleet/update': fc.record({ where, set: fields('group', 'scopes') })
  }
  const requests = Object.entries(bodies).map(([line, body]) => {
    const wellFormed = body.map((value) => [JSON_TYPE, JSON.stringify(value)])
    return fc.tuple(fc.constant(line), fc.oneof(wellFormed, wellFormed, anyPayload))
  })
  await forAll(t, fc.oneof(...requests), 1200, async ([line, [type, raw]]) => {
    const [method, path] = line.split(' ')
    const as = path === '/join' ? { auth: bearer(key) } : {}
    const headers = { 'content-type': type }
    return isClearAnswer(await api.admin(method, path, undefined, { raw, headers, ...as }))
  })
})

t.test('any accepted group is stated in tokens, and picks its user', async (t) => {
  let accepted = 0
  await forAll(t, fc.oneof(anyText, fc.string({ unit: 'grapheme' })), 100, async (group) => {
    const made = await api.admin('POST', '/user', { group })
    if (made.status !== 200 || group === '') return made.status === (group === '' ? 200 : 422)
    accepted++
    const listed = await api.admin('GET', `/user?group=${encodeURIComponent(group)}`)
    return (
      claimsOf(await api.token(made.body)).group === group.normalize() &&
      listed.body.some(({ user }) => user === made.body.user)
    )
  })
  t.ok(accepted > 30, `${accepted} were accepted`)
})

t.test('no key with a byte changed lets a machine in', async (t) => {
  const { key } = await api.joinKey()
  const changed = fc
    .tuple(fc.constant(key), fc.nat(), fc.integer({ min: 33, max: 126 }))
    .map((parts) => withOneByteChanged(parts).toString())
  await forAll(t, changed, 150, async (text) => {
    return text === key || (await api.join(text)).body.error === 'join_key_invalid'
  })
})

t.test('no query or name in a URL gives a 5xx', async (t) => {
  const part = fc.oneof(
    anyText.map((text) => encodeURIComponent(text.toWellFormed())),
    fc.constantFrom('%ff', '%00', '1e9', '-1', '99999999999999999999')
  )
  const start = fc.constantFrom(
    '/user/x',
    '/user?after=',
    '/user?prefix=',
    '/user?limit=',
    '/user?active=',
    '/user?',
    '/user?details=',
    '/user?group=',
    '/user?scope=',
    '/user?joined_with=',
    '/user?created_after=',
    '/user?unseen_for=',
    '/user?refused=',
    '/join-key?after=',
    '/audit?after=',
    '/audit?user=',
    '/blacklist/token?after='
  )
  const path = fc.tuple(start, part).map((parts) => parts.join(''))
  await forAll(t, path, 700, async (path) => (await api.admin('GET', path)).status < 500)
})

t.test('no Authorization header gives anything but 401', async (t) => {
  const base64 = (bytes) => Buffer.from(bytes).toString('base64url')
  const [header, claims, signature] = token.split('.')
  const anyPart = fc
    .oneof(
      fc.jsonValue(),
      fc.record({
        alg: fc.constantFrom('none', 'HS256', 'HS512', 'RS256', 7),
        crit: fc.jsonValue()
      })
    )
    .map((value) => base64(JSON.stringify(value)))
  const value = fc.oneof(
    fc.string(),
    fc.uint8Array().map((bytes) => `Basic ${Buffer.from(bytes).toString('base64')}`),
    fc
      .tuple(fc.oneof(anyText, fc.constant(agent.user)), anyText)
      .map(([user, password]) => basic({ user, password })),
    fc
      .tuple(anyPart, fc.constantFrom(signature, ''))
      .map(([part, end]) => `Bearer ${part}.${claims}.${end}`),
    anyPart.map((part) => `Bearer ${header}.${part}.${signature}`),
    fc.nat(token.length - 1).map((length) => `Bearer ${token.slice(0, length)}`)
  )
  const path = fc.constantFrom('/session', '/user', '/verify', '/oauth/token', '/join')
  await forAll(t, fc.tuple(path, value), 600, async ([path, auth]) => {
    const form = path === '/oauth/token' ? { grant_type: 'client_credentials' } : undefined
    return (await api.call('POST', path, { auth, form })).status === 401
  })
})

t.test('no wrong password gives anything but 401 on a cold replica, with any hash', async (t) => {
  const cold = await startColdHost(t, 'the right password', { guessLimit: 1_000_000 })
  const printableByte = fc.integer({ min: 32, max: 255 }).filter((byte) => byte !== 127)
  const password = fc.oneof(
    anyText.map((text) => Buffer.from(text)),
    fc.array(printableByte, { maxLength: 100, size: 'max' }).map((bytes) => Buffer.from(bytes))
  )
  const path = fc.constantFrom('/session', '/user', '/oauth/token')
  const attempt = fc.tuple(path, fc.constantFrom(...cold.names), password)
  await forAll(t, attempt, 300, async ([path, user, bytes]) => {
    const auth = basic({ user, password: bytes.toString('latin1') }, 'latin1')
    const form = path === '/oauth/token' ? { grant_type: 'client_credentials' } : undefined
    return (await cold.call('POST', path, { auth, form })).status === 401
  })
})

t.test('any accepted name and password can log in and be deleted', async (t) => {
  let accepted = 0
  const password = fc
    .tuple(anyText, fc.string({ unit: 'grapheme', minLength: 6 }))
    .map((parts) => parts.join(''))
  const name = fc.oneof(anyText, fc.string({ unit: 'grapheme' }))
  await forAll(t, fc.tuple(name, password), 200, async ([user, password]) => {
    const made = await api.admin('POST', '/user', { 'user-name': user, password })
    if (made.status !== 200) return made.status === 422 || made.status === 409
    accepted++
    const checked = await api.check(await api.token({ user, password }))
    const oauth = await api.call('POST', '/oauth/token', {
      auth: basic({ user, password }),
      form: { grant_type: 'client_credentials' }
    })
    return (
      decodeURIComponent(checked.headers['x-auth-user']) === user.normalize() &&
      oauth.status === 200 &&
      (await api.admin('DELETE', userPath(user))).status === 204
    )
  })
  t.ok(accepted > 60, `${accepted} were accepted`)
})
