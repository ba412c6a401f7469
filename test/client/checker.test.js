// What a service sees of a checker.
import { once } from 'node:events'
import http from 'node:http'
import { setTimeout as sleep } from 'node:timers/promises'
import t from '../support/tap.js'
import { createChecker, FleetAuthError } from '../../dist/client/index.js'
import { bearer, createClient } from '../support/client.js'
import { eventually, startHost, times } from '../support/host.js'
import { checkerKey, judged, settled, startChecker, startRelay } from './service.js'

const api = await startHost(t)
const apiKey = await checkerKey(api)
const checker = startChecker(t, { url: api.origin, apiKey })

async function newAgent(fields, host = api) {
  const user = await host.auth.createUser(fields)
  return { ...user, token: await host.token(user) }
}

t.test("it gives the plugin's agent, and a new one each time", async (t) => {
  for (const fields of [{}, { agentId: 'a/1', group: 'Köln', scopes: ['read', 'write'] }]) {
    const { token } = await newAgent(fields)
    const expected = await api.auth.verify(token)
    const first = await checker.verify(token)
    t.strictSame(first, expected)
    first.scopes?.push('admin')
    t.strictSame(await checker.authenticate(`bearer  ${token}`), expected)
  }
})

t.test('its guard refuses as the server does', async (t) => {
  const guard = checker.guard('write')
  const service = http.createServer((req, res) => guard(req, res, () => res.end(req.agent.user)))
  await once(service.listen(0, '127.0.0.1'), 'listening')
  const client = createClient(`http://127.0.0.1:${service.address().port}`)
  t.teardown(() => service.close().closeAllConnections())
  const [writer, reader, banned] = await times(3, (index) =>
    newAgent({ scopes: [index === 1 ? 'read' : 'write'] })
  )
  await api.auth.banUser(banned.user)

  const seen = ({ status, body, headers }) => [
    status,
    body,
    ...['www-authenticate', 'content-type', 'cache-control'].map((name) => headers[name])
  ]
  const tokens = [reader.token, banned.token, 'a.b.c', 'no token', 'x'.repeat(9000), apiKey]
  for (const auth of [undefined, 'Basic YTpi', ...tokens.map(bearer)]) {
    const expected = seen(await api.call('GET', '/require/write', { auth }))
    t.strictSame(seen(await client.call('GET', '/', { auth })), expected)
    t.strictSame(seen(await client.call('GET', '/', { auth })), expected, 'also from memory')
  }
  const reply = await fetch(client.url, { headers: { authorization: bearer(writer.token) } })
  t.equal(await reply.text(), writer.user)
})

t.test('a guard leaves a reply alone that the service has sent meanwhile', async (t) => {
  const guard = checker.guard()
  const service = http.createServer((req, res) => {
    guard(req, res, () => {})
    res.writeHead(504).end()
  })
  await once(service.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => service.close().closeAllConnections())
  const client = createClient(`http://127.0.0.1:${service.address().port}`)
  t.equal((await client.call('GET', '/', { auth: bearer('x.y.z') })).status, 504)
  t.equal(await judged(checker.verify('x.y.z')), 'token_invalid')
})

t.test('a refusal carries what a reply needs', async (t) => {
  const { token } = await newAgent({ scopes: ['a'] })
  const error = await checker.verify(token, 'a', 'b').catch((caught) => caught)
  t.ok(error instanceof FleetAuthError)
  t.match(error, { statusCode: 403, headers: { 'www-authenticate': /scope="a b"/ } })
  t.equal(await judged(checker.verify(7)), 'token_invalid')
  t.equal(await judged(checker.authenticate(null)), 'token_missing')
  t.equal(await judged(checker.verify(token, ['a'])), 'invalid_field')
  t.throws(() => checker.guard(undefined), { code: 'invalid_field' })
})

t.test('bad options are named, and the key is not', async (t) => {
  const good = { url: 'https://localhost', apiKey }
  for (const [bad, message] of [
    [{ url: undefined }, /"url"/],
    [{ url: 'http://example.com' }, /https/],
    [{ apiKey: '' }, /"apiKey"/],
    [{ apiKey: `${apiKey}”` }, /^Give the API key alone: [^”]*$/],
    [{ ca: 'ca.pem' }, /"ca"/],
    [{ cacheSize: 0 }, /"cacheSize"/],
    [{ outageGrace: '61m' }, /"outageGrace" .* 1h/],
    ...[0, '61s', 'soon', true].map((maxLag) => [{ maxLag }, /"maxLag" .* 1s to 1m/]),
    [{ pin: 'abc' }, /pin must be/],
    [{ onError: 'log' }, /"onError"/],
    [{ grace: 1 }, /no option "grace"/]
  ]) {
    t.throws(() => createChecker({ ...good, ...bad }), { code: 'invalid_field', message })
  }
})

t.test('where it cannot ask, the error is 503, and only its cause says why', async (t) => {
  const { token, user } = await newAgent()
  const bare = await startHost(t, { routes: ['session'] })
  const viewer = await api.auth.createApiKey({ name: 'v', role: 'viewer' })
  for (const [options, message] of [
    [{ url: bare.origin }, /no route for checkers/],
    [{ apiKey: viewer.key }, /forbidden.*role checker/],
    [{ apiKey: `${apiKey}0` }, /api_key_invalid/]
  ]) {
    const failing = startChecker(t, { url: api.origin, apiKey, ...options })
    const expected = { statusCode: 503, code: 'store_unavailable', headers: { 'retry-after': '1' } }
    await t.rejects(failing.verify(token), {
      ...expected,
      message: /^Tokens cannot be checked now/
    })
    t.match(await failing.verify(token).catch(({ cause }) => cause.message), message)
  }

  const made = await api.auth.createApiKey({ name: 'brief', role: 'checker' })
  const warm = startChecker(t, { url: api.origin, apiKey: `${made.key}\r\n` })
  t.equal(await judged(warm.verify(token)), user)
  await api.auth.revokeApiKey(made.id)
  t.match(await warm.verify(token).catch(({ cause }) => cause.message), /api_key_revoked/)
  await warm.close()
  await t.rejects(warm.verify(token), { statusCode: 503 })
})

t.test('a host may mount the group checker alone, under a prefix', async (t) => {
  const host = await startHost(t, { routes: ['session', 'checker'], prefix: '/auth' })
  const { token, user } = await newAgent({}, host)
  const own = startChecker(t, { url: host.url, apiKey: await checkerKey(host) })
  t.equal(await judged(own.verify(token)), user)
})

t.test('it asks for each token once, in batches, and for nothing when idle', async (t) => {
  const relay = await startRelay(t, api.origin)
  const own = startChecker(t, { url: relay.url, apiKey })
  const agents = await times(20, () => newAgent())
  await settled()
  const checkAll = () => Promise.all(agents.map(({ token }) => judged(own.verify(token))))
  const users = agents.map(({ user }) => user)
  t.strictSame(await checkAll(), users)
  t.equal(relay.calls.find(({ tokens }) => tokens).tokens.length, 20)

  await api.auth.banUser(users[0])
  relay.calls.length = 0
  t.strictSame(await checkAll(), users.with(0, 'token_revoked'))
  t.strictSame([...new Set(relay.tokensAsked())], [agents[0].token])

  await eventually(async () => {
    const calls = relay.calls.length
    await sleep(600)
    return relay.calls.length === calls
  })
})

t.test('its memory is bounded, and bad tokens push out no good one', async (t) => {
  const relay = await startRelay(t, api.origin)
  const small = startChecker(t, { url: relay.url, apiKey, cacheSize: 2 })
  const agents = await times(3, () => newAgent())
  await settled()
  for (const { token } of agents) await small.verify(token)
  // More than a call's body may hold.
  const flood = await times(100, (index) => judged(small.verify(`${index}`.padEnd(8000, 'x'))))
  t.strictSame([...new Set(flood)], ['token_invalid'])
  const timesAsked = ({ token }) => relay.tokensAsked().filter((one) => one === token).length
  const before = agents.map(timesAsked)
  await small.verify(agents[2].token)
  await small.verify(agents[0].token)
  t.equal(timesAsked(agents[2]), before[2])
  t.ok(timesAsked(agents[0]) > before[0])
})

t.test('a token that only ends like a known one is refused, and ends nothing', async (t) => {
  const relay = await startRelay(t, api.origin)
  const own = startChecker(t, { url: relay.url, apiKey })
  const [known, other] = await times(2, () => newAgent())
  const signatureAt = (token) => token.lastIndexOf('.')
  const mixed =
    other.token.slice(0, signatureAt(other.token)) + known.token.slice(signatureAt(known.token))
  await settled()

  t.equal(await judged(own.verify(known.token)), known.user)
  t.equal(await judged(own.verify(mixed)), 'token_invalid')
  relay.answer = ({ tokens }, forward) => (tokens ? { status: 503, body: {} } : forward())
  t.equal(await judged(own.verify(known.token)), known.user, 'from memory')
})

t.test('a watcher hears of a ban, and of no change that leaves its token alone', async (t) => {
  const [banned, spared] = await times(2, () => newAgent())
  const heard = []
  for (const { token, user } of [banned, spared]) {
    checker.watch(await checker.verify(token), ({ code }) => heard.push([user, code]))
  }
  await api.auth.banToken(await api.token(spared))
  await api.auth.banUser(banned.user)
  await eventually(() => heard.length > 0)
  t.strictSame(heard, [[banned.user, 'token_revoked']])

  const agent = await checker.verify(spared.token)
  for (const other of [{ ...agent }, await api.auth.verify(spared.token)]) {
    t.throws(() => checker.watch(other, () => {}), { code: 'invalid_field' })
  }
  t.throws(() => api.auth.watch(agent, () => {}), { code: 'invalid_field' })
})
