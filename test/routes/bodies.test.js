import t from '../support/tap.js'
import { ADMIN, basic, JSON_TYPE, MSGPACK, msgpack, outcome, userPath } from '../support/client.js'
import { startHost } from '../support/host.js'

const api = await startHost(t)
const post = (type, raw, headers) =>
  api.admin('POST', '/user', undefined, { raw, headers: { 'content-type': type, ...headers } })
const nested = (levels) => (levels === 0 ? 1 : { a: nested(levels - 1) })

t.test('every spelling of the two types is taken', async (t) => {
  for (const type of [
    'Application/JSON',
    'application/json ; charset="UTF-8"',
    'application/json;x=y'
  ]) {
    t.equal((await post(type, '{}')).status, 200, type)
  }
  for (const type of [
    'application/x-msgpack',
    'APPLICATION/VND.MSGPACK',
    'application/msgpack; charset=utf-8'
  ]) {
    t.equal((await post(type, Buffer.of(0x80))).status, 200, type)
  }
})

t.test('GET and DELETE ignore the type and the body', async (t) => {
  for (const type of [JSON_TYPE, 'text/plain', ';;;']) {
    const path = userPath((await api.create()).user)
    const odd = { raw: '{', headers: { 'content-type': type } }
    const read = await api.admin('GET', path, undefined, odd)
    const deleted = await api.admin('DELETE', path, undefined, odd)
    t.strictSame([read.status, deleted.status], [200, 204], type)
  }
})

t.test('JSON is decoded as it is marked or declared', async (t) => {
  const json = (name) => JSON.stringify({ 'user-name': name })
  const cases = [
    ['é1', JSON_TYPE, Buffer.from('\ufeff' + json('é1'))],
    ['é2', JSON_TYPE, Buffer.from('\ufeff' + json('é2'), 'utf16le')],
    ['é3', JSON_TYPE, Buffer.from('\ufeff' + json('é3'), 'utf16le').swap16()],
    ['é4', `${JSON_TYPE}; charset=ISO-8859-1`, Buffer.from(json('é4'), 'latin1')],
    ['€5', `${JSON_TYPE}; charset=windows-1252`, Buffer.from(json('\x805'), 'latin1')]
  ]
  for (const [name, type, raw] of cases) t.equal((await post(type, raw)).body.user, name)
  const undeclaredLatin1 = Buffer.from(json('é6'), 'latin1')
  t.strictSame(outcome(await post(JSON_TYPE, undeclaredLatin1)), [400, 'malformed_body'])
  const unassignedByte = Buffer.from(json('\x81'), 'latin1')
  t.equal((await post(`${JSON_TYPE}; charset=windows-1252`, unassignedByte)).status, 400)
  t.equal((await post(JSON_TYPE, '{"password":"lone \\ud800 surrogate"}')).status, 422)
})

t.test('limits: 16 KiB and 16 levels', async (t) => {
  t.equal((await post(JSON_TYPE, '{}'.padEnd(16 * 1024))).status, 200)
  const chunked = { 'content-length': undefined, 'transfer-encoding': 'chunked' }
  t.equal((await post(JSON_TYPE, ' '.repeat(16 * 1024 + 1), chunked)).status, 413)
  for (const [type, encode] of [
    [JSON_TYPE, JSON.stringify],
    [MSGPACK, (value) => msgpack.pack(value)]
  ]) {
    const deepest = await post(type, encode(nested(16)))
    const tooDeep = await post(type, encode(nested(17)))
    t.strictSame([deepest.status, tooDeep.status], [200, 400], type)
  }
  t.equal((await post(MSGPACK, Buffer.alloc(16_000, 0x91))).status, 400)
  t.equal((await post(JSON_TYPE, '['.repeat(8000) + ']'.repeat(8000))).status, 400)
})

t.test('MessagePack is plain data, whole and valid', async (t) => {
  const cases = {
    'a timestamp': '81a161d6ff00000000',
    'a record': 'd4724091a16101',
    'invalid UTF-8': '81a161a1ff',
    'trailing bytes': '8001',
    'a cut-off map': '82a16101',
    'a length beyond the body': 'dfffffffff',
    'a map as a key': '818001'
  }
  for (const [what, hex] of Object.entries(cases)) {
    t.strictSame(
      outcome(await post(MSGPACK, Buffer.from(hex, 'hex'))),
      [400, 'malformed_body'],
      what
    )
  }
  t.equal((await post(MSGPACK, msgpack.pack(Buffer.from('bin')))).status, 422)
  const binaryPassword = msgpack.pack({ password: Buffer.from('bin is no string') })
  t.equal((await post(MSGPACK, binaryPassword)).status, 422)
})

t.test('__proto__ is a key like any other', async (t) => {
  const reply = await post(JSON_TYPE, '{"__proto__":{"user-name":"smuggled"},"constructor":1}')
  t.strictSame(
    [reply.status, reply.body.user === 'smuggled', {}['user-name']],
    [200, false, undefined]
  )
})

t.test('the reply is MessagePack only where Accept prefers it', async (t) => {
  const cases = {
    '*/*': JSON_TYPE,
    'text/html': JSON_TYPE,
    'application/msgpack': MSGPACK,
    'application/x-msgpack, */*': 'application/x-msgpack',
    'application/msgpack, application/json': JSON_TYPE,
    'application/json;q=0.5, application/msgpack': MSGPACK,
    'application/msgpack;q=0.5, */*': JSON_TYPE,
    'application/msgpack;q=0': JSON_TYPE
  }
  for (const [accept, type] of Object.entries(cases)) {
    const reply = await api.admin('GET', '/user/nobody', undefined, { headers: { accept } })
    t.strictSame(
      [reply.headers['content-type'].split(';')[0], reply.body.error],
      [type, 'user_not_found'],
      accept
    )
  }
})

t.test('the rules for names, passwords and agent ids', async (t) => {
  const refused = {
    'user-name': [
      '',
      'x'.repeat(101),
      '😀'.repeat(51),
      'a:b',
      ' a',
      'a ',
      '.',
      '..',
      'a\0b',
      'a\nb',
      'a\x85b'
    ],
    password: [
      '',
      '7 chars',
      '😀'.repeat(7),
      'x'.repeat(1025),
      'a\ttab inside',
      'a \u2028 separator'
    ],
    'agent-id': ['', 'x'.repeat(257), 'a\nb']
  }
  for (const [field, values] of Object.entries(refused)) {
    for (const value of values) {
      const { status } = await api.admin('POST', '/user', { [field]: value })
      t.equal(status, 422, `${field} ${encodeURIComponent(value.slice(0, 12))}`)
    }
  }
  for (const name of [
    'x'.repeat(100),
    '😀'.repeat(50),
    "o'brien\\",
    '?',
    'a??b\\?',
    '%2F/#',
    '__proto__',
    '...',
    '$1',
    'a returning x'
  ]) {
    const user = await api.create({ 'user-name': name })
    const { headers } = await api.check(await api.token(user))
    t.equal(decodeURIComponent(headers['x-auth-user']), name)
    t.equal((await api.admin('DELETE', userPath(name))).status, 204)
  }
  t.equal((await api.admin('DELETE', '/user/')).status, 404)
})

t.test('names mind letter case, and text is compared in NFC', async (t) => {
  await api.create({ 'user-name': 'Zoe\u0308', password: 'mot de passe\u0301' })
  t.equal((await api.login({ user: 'Zoë', password: 'mot de passé' })).status, 200)
  t.equal((await api.admin('POST', '/user', { 'user-name': 'Zoë' })).status, 409)
  t.equal((await api.admin('POST', '/user', { 'user-name': 'zoë' })).status, 200)
  t.equal((await api.admin('GET', userPath('Zoe\u0308'))).body.user, 'Zoë')
})

t.test('Basic credentials: the first colon, Latin-1, and the whole password', async (t) => {
  const user = await api.create({ 'user-name': 'jürgen', password: 'pä:ss:wörd' })
  for (const auth of [
    basic(user),
    basic(user, 'latin1'),
    basic(user).replace('Basic ', 'basic  ')
  ]) {
    t.equal((await api.call('POST', '/session', { auth })).status, 200)
  }
  const long = await api.create({ password: '\ufffd' + '😀'.repeat(1023) })
  t.equal((await api.login(long)).status, 200)
  t.equal((await api.login({ ...long, password: long.password.slice(0, -2) + 'x' })).status, 401)
  const inheritedName = basic({ ...ADMIN, user: 'constructor' })
  t.equal((await api.call('GET', '/user', { auth: inheritedName })).status, 401)
})
