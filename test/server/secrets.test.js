import t from '../support/tap.js'
import { basic, JSON_TYPE, MSGPACK, msgpack } from '../support/client.js'
import { sql } from '../support/database.js'
import { SECRET } from '../support/host.js'
import { startServer } from '../support/server.js'

const MARKER = 'MARKER-7f3a-password'

t.test('no password, hash, key or token reaches an error or the log', async (t) => {
  const api = await startServer(t, { LOG_LEVEL: 'trace' })
  const user = await api.create({ 'user-name': 'marked', password: MARKER })
  const generated = await api.create()
  const token = await api.token(user)
  const post = (type, raw) =>
    api.admin('POST', '/user', undefined, { raw, headers: { 'content-type': type } })

  const replies = await Promise.all([
    post(JSON_TYPE, `{"password": ${MARKER}}`),
    post(JSON_TYPE, `{"password": "${MARKER}"`),
    post(JSON_TYPE, `"${MARKER}"`),
    post(`text/${MARKER}`, '{}'),
    post(MSGPACK, Buffer.concat([msgpack.pack({ password: MARKER }), Buffer.of(1)])),
    post(MSGPACK, msgpack.pack({ password: MARKER }).subarray(0, -1)),
    api.admin('POST', '/user', { password: MARKER + '\n' }),
    api.admin('POST', '/user', { password: [MARKER] }),
    api.admin('POST', '/user', { 'user-name': 'marked', password: MARKER }),
    api.admin('POST', '/user/marked/password', { [MARKER]: 1 }),
    api.admin('POST', `/user?password=${MARKER}`),
    api.admin('GET', `/nowhere/${MARKER}?token=${token}`),
    api.admin('GET', `/user/%ff${MARKER}`),
    api.admin('POST', '/blacklist/token', { token: token + 'x' }),
    api.login({ user: 'marked', password: MARKER + 'x' }),
    api.login({ user: generated.password, password: generated.user }),
    api.login({ user: token, password: MARKER }),
    api.call('GET', '/user', { auth: basic(user) }),
    api.call('POST', '/oauth/token', {
      form: { client_id: 'marked', client_secret: MARKER, grant_type: MARKER }
    }),
    api.check(token.slice(0, -2))
  ])

  // Driver errors quote the SQL, with the new hash in it.
  await sql(api.database, 'alter table fleet_auth_users rename column password_hash to renamed')
  const failed = [
    await api.admin('POST', '/user', { password: MARKER }),
    await api.admin('POST', '/user/marked/password', { password: MARKER })
  ]
  t.strictSame(
    failed.map(({ status }) => status),
    [503, 503]
  )
  t.strictSame(
    replies.filter(({ status }) => status < 400 || status > 499),
    []
  )

  const { stdout, stderr } = await api.stop()
  t.match(stdout, 'the database failed')
  const everything = [
    stdout,
    stderr,
    ...[...replies, ...failed].map((reply) => reply.text + JSON.stringify(reply.headers))
  ].join('\n')
  const secrets = [
    MARKER,
    generated.password,
    token.split('.')[2].slice(0, 40),
    token.slice(0, 60),
    basic(user).slice(6),
    SECRET,
    'an admin password',
    '$argon2',
    'fleet_auth_',
    '    at '
  ]
  t.strictSame(
    secrets.filter((secret) => everything.includes(secret)),
    []
  )
})
