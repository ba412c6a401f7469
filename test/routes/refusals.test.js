import { brotliCompressSync, createGunzip, deflateSync, gzipSync } from 'node:zlib'
import t from '../support/tap.js'
import { ADMIN, basic, JSON_TYPE, MSGPACK, msgpack, outcome } from '../support/client.js'
import { startColdHost } from '../support/hashes.js'
import { startHost, times } from '../support/host.js'

const FORM = 'application/x-www-form-urlencoded'
const GRANT = { grant_type: 'client_credentials' }

t.test('a wrong Latin-1 password is a guess like any other, for every kind of hash', async (t) => {
  const api = await startColdHost(t, 'the right password', { guessLimit: 1 })
  const names = [...api.names.filter((name) => name !== 'fast'), 'nobody']
  await times(names.length, async (index) => {
    const auth = basic({ user: names[index], password: 'wröng password' }, 'latin1')
    for (const path of ['/session', '/user']) {
      const guess = async () => (await api.call('POST', path, { auth })).status
      t.strictSame([await guess(), await guess()], [401, 429], `${names[index]} at ${path}`)
    }
  })
  const logged = api.logs.filter(({ reason }) => reason === 'wrong_password')
  t.equal(logged.length, 2 * (names.length - 1))
})

t.test('a hash of Latin-1 bytes lets those bytes in', async (t) => {
  const password = 'ein Paßwort'
  const api = await startColdHost(t, Buffer.from(password, 'latin1'))
  for (const user of api.names.filter((name) => name !== 'fast')) {
    const auth = basic({ user, password }, 'latin1')
    t.equal((await api.call('POST', '/session', { auth })).status, 200, user)
  }
})

t.test('a user can be created banned', async (t) => {
  const api = await startHost(t)
  const made = [await api.create({ active: false }), await api.auth.createUser({ active: false })]
  for (const credentials of made) {
    const { user } = credentials
    t.equal((await api.auth.getUser(user)).active, false)
    t.equal((await api.login(credentials)).status, 401)
    const { items } = await api.auth.listChanges({ user })
    t.strictSame(
      items.map(({ action }) => action),
      ['user.ban', 'user.create']
    )
    await api.auth.updateUser(user, { active: true })
    t.equal((await api.login(credentials)).status, 200)
  }
  for (const active of [true, null]) t.ok(await api.token(await api.create({ active })))
  for (const body of [{ active: 'false' }, { active: 0 }, { Active: false }]) {
    t.equal((await api.admin('POST', '/user', body)).status, 422)
  }
  await t.rejects(api.auth.createUser({ active: 'false' }), { code: 'invalid_field' })
})

t.test('an update refuses a password, unless it is a ban', async (t) => {
  const api = await startHost(t)
  const password = 'a new password'
  const user = await api.create({ 'user-name': 'n1' })
  const token = await api.token(user)
  const refused = [
    { password },
    { password, active: true },
    { password, 'agent-id': 'a' },
    { Password: password, active: true },
    { new_password: password, active: true }
  ]
  for (const body of refused) {
    const reply = await api.admin('PATCH', '/user/n1', body)
    t.strictSame(outcome(reply), [422, 'invalid_field'])
    t.match(reply.body.message, 'POST /user/:name/password')
  }
  const update = api.auth.updateUser('n1', { password, agentId: 'a' })
  await t.rejects(update, { statusCode: 422, message: /setPassword/ })
  t.equal((await api.admin('PATCH', '/user/n1', { password: null, active: true })).status, 204)
  t.strictSame(await api.statuses(token), [200], 'nothing has changed')

  const bans = [
    async () => {
      t.equal((await api.admin('PATCH', '/user/n1', { password, active: false })).status, 204)
    },
    () => api.admin('PATCH', '/user/n1', { password: 7, active: false }),
    () => api.auth.updateUser('n1', { password, active: false })
  ]
  for (const ban of bans) {
    const live = await api.token(user)
    await ban()
    t.strictSame(await api.statuses(live), [401])
    await api.auth.updateUser('n1', { active: true })
  }
})

t.test('a compressed body is refused as one', async (t) => {
  const api = await startHost(t)
  const agent = basic(await api.create())
  const packers = [
    ['gzip', gzipSync],
    ['deflate', deflateSync],
    ['br', brotliCompressSync],
    [undefined, gzipSync]
  ]
  const requests = [
    ['/session', agent, JSON_TYPE, '{}', 415],
    ['/user', basic(ADMIN), MSGPACK, msgpack.pack({}), 415],
    ['/oauth/token', agent, FORM, 'grant_type=client_credentials', 400]
  ]
  for (const [coding, pack] of packers) {
    for (const [path, auth, type, body, status] of requests) {
      const headers = { 'content-type': type, 'content-encoding': coding }
      const reply = await api.call('POST', path, { auth, headers, raw: pack(body) })
      t.match(reply, { status, text: /compressed/ }, `${coding} at ${path}`)
    }
  }
})

t.test('a body that the host has unpacked is read', async (t) => {
  const unpack = async (request, _reply, payload) => {
    const receivedEncodedLength = Number(request.headers['content-length'])
    return Object.assign(payload.pipe(createGunzip()), { receivedEncodedLength })
  }
  const api = await startHost(
    t,
    {},
    {
      before: (app) => {
        app.addHook('preParsing', unpack)
      }
    }
  )
  const packed = { raw: gzipSync('{"user-name":"n1"}'), headers: { 'content-encoding': 'gzip' } }
  t.equal((await api.admin('POST', '/user', undefined, packed)).body.user, 'n1')
})

t.test('credentials that were put together wrongly are told how', async (t) => {
  const api = await startHost(t)
  const { user, password } = await api.create()
  const typos = [
    [basic({ user, password: `${password}\n` }), /end in a line break/],
    [basic({ user, password: `${password}\r\n` }), /end in a line break/],
    [basic({ user: `${user}\n`, password }), /contain a line break/],
    [`Basic ${btoa(password)}`, /no colon/],
    [`Basic ${user}:${password}`, /not base64/]
  ]
  for (const [auth, cause] of typos) {
    for (const path of ['/session', '/user', '/oauth/token']) {
      const form = path === '/oauth/token' ? GRANT : undefined
      const reply = await api.call('POST', path, { auth, form })
      t.match(reply, { status: 401, text: cause }, path)
      t.notMatch(reply.text, password)
    }
  }
  const form = { ...GRANT, client_id: user, client_secret: `${password}\n` }
  t.match(await api.call('POST', '/oauth/token', { form }), { status: 401, text: /line break/ })
})
