import t from '../support/tap.js'
import { ADMIN, basic, claimsOf, outcome, tally } from '../support/client.js'
import { sql } from '../support/database.js'
import { startHost, times } from '../support/host.js'

const GRANT = { grant_type: 'client_credentials' }
const api = await startHost(t, { revokeLimit: 5 })
const oauth = (endpoint, who, form, more) =>
  api.call('POST', `/oauth/${endpoint}`, { auth: who && basic(who), form, ...more })
const formEncode = (text) => new URLSearchParams({ '': text }).toString().slice(1)

t.test('a client gets the same token as from /session', async (t) => {
  const user = await api.create({ 'agent-id': 'a1' })
  const {
    status,
    headers,
    body: { access_token: token, ...rest }
  } = await oauth('token', user, { ...GRANT, unknown: 'is ignored' })
  t.strictSame(
    [status, rest, headers['cache-control'], headers.pragma],
    [200, { token_type: 'Bearer', expires_in: 3600 }, 'no-store', 'no-cache']
  )
  t.strictSame(Object.keys(claimsOf(token)), Object.keys(claimsOf(await api.token(user))))
  t.strictSame(await api.statuses(token), [200])
})

t.test("a token has all of its user's scopes, or those asked for", async (t) => {
  const user = await api.create({ group: 'north', scopes: ['write', 'read', 'a.b:*/*'] })
  const granted = async (who, scope) => {
    const { body } = await oauth('token', who, { ...GRANT, ...(scope !== undefined && { scope }) })
    return body.error ?? [body.scope, claimsOf(body.access_token).scope]
  }
  for (const [asked, expected] of [
    [undefined, 'a.b:*/* read write'],
    ['', 'a.b:*/* read write'],
    ['read', 'read'],
    [' write  read write', 'read write']
  ]) {
    t.strictSame(await granted(user, asked), [expected, expected], `"${asked}"`)
  }
  for (const asked of ['admin', 'read admin', 'READ', 'rea', 'read,write', 'a.b:x/y', 'é\\"\n']) {
    const { status, body } = await oauth('token', user, { ...GRANT, scope: asked })
    t.strictSame([status, body.error], [400, 'invalid_scope'], JSON.stringify(asked))
    t.match(body.error_description, /^[\x20\x21\x23-\x5b\x5d-\x7e]+$/, 'as RFC 6749 allows')
  }
  t.strictSame(await granted(await api.create(), 'read'), [undefined, undefined])

  const { access_token: token } = (await oauth('token', user, { ...GRANT, scope: 'read' })).body
  t.hasStrict((await oauth('introspect', user, { token })).body, { scope: 'read', group: 'north' })
  const require = (scope) => api.call('GET', `/require/${scope}`, { auth: `Bearer ${token}` })
  t.equal((await require('read')).headers['x-auth-scope'], 'read')
  t.equal((await require('write')).status, 403, "the token's scopes count, not the user's")
})

t.test('credentials get in as typed, form-encoded, and in the body', async (t) => {
  for (const [name, password] of [
    ['a+b c', 'p+ss wörd:%41&='],
    ['plain', '100% certain'],
    ['50%25', 'a+b+c+d+e']
  ]) {
    const user = await api.create({ 'user-name': name, password })
    const replies = [
      await oauth('token', user, GRANT),
      await oauth('token', { user: formEncode(name), password: formEncode(password) }, GRANT),
      await oauth('token', user, { ...GRANT, client_id: name }),
      await oauth('token', undefined, { ...GRANT, client_id: name, client_secret: password })
    ]
    t.strictSame(
      replies.map(({ body }) => claimsOf(body.access_token).sub),
      Array(4).fill(name)
    )
  }
})

t.test('errors are those of RFC 6749', async (t) => {
  const user = await api.create()
  const cases = [
    [oauth('token', { ...user, password: 'wrong horse' }, GRANT), 401, 'invalid_client'],
    [oauth('token', ADMIN, GRANT), 401, 'invalid_client'],
    [oauth('token', undefined, { ...GRANT, client_id: user.user }), 401, 'invalid_client'],
    [
      oauth(`token?client_id=${user.user}&client_secret=${user.password}`, undefined, GRANT),
      401,
      'invalid_client'
    ],
    [oauth('token', user, {}), 400, 'invalid_request'],
    [
      oauth('token', user, undefined, { headers: { 'content-type': undefined } }),
      400,
      'invalid_request'
    ],
    [oauth('token', user, { grant_type: 'password' }), 400, 'unsupported_grant_type'],
    [
      oauth('token', user, 'grant_type=client_credentials&grant_type=client_credentials'),
      400,
      'invalid_request'
    ],
    [oauth('token', user, { ...GRANT, client_secret: user.password }), 400, 'invalid_request'],
    [oauth('token', user, undefined, { body: GRANT }), 400, 'invalid_request'],
    [oauth('introspect', user, {}), 400, 'invalid_request'],
    [oauth('introspect', undefined, { token: 'x' }), 401, 'invalid_client'],
    [oauth('revoke', user, { token: '' }), 400, 'invalid_request']
  ]
  for (const [pending, status, error] of cases) {
    const reply = await pending
    t.strictSame(
      [...outcome(reply), Object.keys(reply.body), 'www-authenticate' in reply.headers],
      [status, error, ['error', 'error_description'], status === 401]
    )
    t.match(reply.body.error_description, /^[ !#-[\]-~]+$/)
  }
})

t.test('any active user may introspect, and learns nothing of a dead token', async (t) => {
  const [owner, service] = [await api.create({ 'agent-id': 'a1' }), await api.create()]
  const token = await api.token(owner)
  const { gen, typ, ...claims } = claimsOf(token)
  t.strictSame(
    (await oauth('introspect', service, { token, token_type_hint: 'refresh_token' })).body,
    { active: true, token_type: 'Bearer', client_id: owner.user, ...claims }
  )
  await api.auth.banUser(owner.user)
  for (const dead of [token, 'nonsense']) {
    t.strictSame((await oauth('introspect', service, { token: dead })).body, { active: false })
  }
  t.equal((await oauth('introspect', owner, { token })).status, 401)
})

t.test('a user revokes its own tokens only', async (t) => {
  const [owner, other] = [await api.create(), await api.create()]
  const [token, sibling] = [await api.token(owner), await api.token(owner)]
  t.strictSame(outcome(await oauth('revoke', other, { token })), [400, 'unauthorized_client'])
  t.strictSame(await api.statuses(token), [200])
  for (const each of [token, token, 'nonsense']) {
    t.equal((await oauth('revoke', owner, { token: each })).status, 200)
  }
  t.strictSame(await api.statuses(token, sibling), [401, 200])
  t.strictSame(
    (await api.auth.listChanges({ user: owner.user })).items.map(({ action, actor }) => [
      action,
      actor
    ]),
    [
      ['token.revoke', owner.user],
      ['user.create', 'root']
    ]
  )
})

t.test('an agent that loops on revoking is slowed before it can swell the tables', async (t) => {
  const [looping, neighbour] = [await api.create(), await api.create()]
  const replies = await times(40, async () =>
    oauth('revoke', looping, { token: await api.token(looping) })
  )
  t.strictSame(tally(replies), { 200: 5, 429: 35 })
  t.ok(Number(replies.find(({ status }) => status === 429).headers['retry-after']) > 0)
  t.equal(
    (
      await sql(
        api.database,
        `select jti from fleet_auth_blacklist where user_name = '${looping.user}'`
      )
    ).length,
    5
  )
  t.equal((await oauth('revoke', neighbour, { token: await api.token(neighbour) })).status, 200)
  t.equal(
    (await api.admin('POST', '/blacklist/token', { token: await api.token(looping) })).status,
    200,
    'an admin is not limited'
  )
})

t.test('an outage is 503, never an inactive token', async (t) => {
  const [owner, service] = [await api.create(), await api.create()]
  const token = await api.token(owner)
  await sql(api.database, 'alter table fleet_auth_blacklist rename to hidden')
  for (const [endpoint, who] of [
    ['introspect', service],
    ['revoke', owner]
  ]) {
    t.strictSame(outcome(await oauth(endpoint, who, { token })), [503, 'temporarily_unavailable'])
  }
})
