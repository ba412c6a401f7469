import t from '../support/tap.js'
import { tally } from '../support/client.js'
import { startHost, times } from '../support/host.js'

t.test(
  'a fleet that outgrows every cache is still told apart, before and after bans',
  async (t) => {
    const api = await startHost(t, { cacheSize: 2 })
    const users = await times(120, () => api.auth.createUser())
    const tokens = await times(users.length, (index) => api.token(users[index]))
    t.strictSame(tally(await times(tokens.length, (index) => api.check(tokens[index]))), {
      200: 120
    })

    await times(users.length, async (index) => {
      if (index % 3 === 1) await api.auth.banUser(users[index].user)
      if (index % 3 === 2) await api.auth.banToken(tokens[index])
    })
    const expected = tokens.map((_, index) => (index % 3 === 0 ? 200 : 401))
    for (const pass of ['cold', 'warm']) t.strictSame(await api.statuses(...tokens), expected, pass)
  }
)

t.test('a user with more banned tokens than the cache holds keeps them all banned', async (t) => {
  const api = await startHost(t, { cacheSize: 1 })
  const user = await api.auth.createUser()
  const [kept, ...banned] = await times(31, () => api.token(user))
  await Promise.all(banned.map((token) => api.auth.banToken(token)))
  t.strictSame(await api.statuses(kept, ...banned), [200, ...banned.map(() => 401)])
})

t.test('a token that is known by its digest vouches for no other, and can be banned', async (t) => {
  const api = await startHost(t, { cacheSize: 1 })
  const [filler, user] = await times(2, () => api.auth.createUser())
  await api.check(await api.token(filler))
  const [token, sibling] = await times(2, () => api.token(user))
  t.strictSame(await api.statuses(token), [200])

  const [header, payload, signature] = token.split('.')
  const encoded = (text) => Buffer.from(text).toString('base64url')
  const claims = JSON.parse(Buffer.from(payload, 'base64url'))
  const altered = [
    [header, encoded(JSON.stringify({ ...claims, scope: 'all' })), signature],
    [header, payload, sibling.split('.')[2]],
    [header, payload, ''],
    [header, payload, `${signature}A`],
    [encoded('{"alg":"none"}'), payload, signature],
    ...['null', '7', '{'].map((text) => [header, encoded(text), signature])
  ].map((parts) => parts.join('.'))
  for (const each of altered) t.strictSame(await api.statuses(each, token), [401, 200])

  await api.auth.banToken(token)
  for (const pass of ['cold', 'warm', 'by its digest']) {
    t.strictSame(await api.statuses(token), [401], pass)
  }
  t.strictSame(await api.statuses(sibling), [200])
})
