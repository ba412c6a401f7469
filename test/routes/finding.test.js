import t from '../support/tap.js'
import { outcome } from '../support/client.js'
import { INVALID, names, UNKNOWN } from '../support/fleet.js'
import { startHost } from '../support/host.js'
import { paged, sorted, SORTS } from '../support/sorting.js'

t.test('users are searched, sorted and counted', async (t) => {
  const api = await startHost(t)
  const all = ['Berlin-12', 'a/b', 'berlin_1', 'Émile', 'émile', '100%', 'back\\slash', '😀', 'ﬁn']
  const users = []
  for (const name of all) users.push(await api.create({ 'user-name': name }))
  const other = await startHost(t, { database: api.database })
  await other.login(users[2], { from: '10.1.2.3' })
  await other.login(users[0], { from: '110.1.2.3' })
  await other.login(users[1], { from: '2001:db8::1' })
  await other.app.close()

  for (const [search, expected] of Object.entries({
    BERLIN: ['Berlin-12', 'berlin_1'],
    'n-1': ['Berlin-12'],
    _: ['berlin_1'],
    '%': ['100%'],
    '\\': ['back\\slash'],
    ÉMILE: ['Émile'],
    'e\u0301m': ['émile'],
    "'?": [],
    '!1': []
  })) {
    t.strictSame(await names(api, { search }), expected, `search=${search}`)
    const { matched } = await api.auth.banUsers({ where: { search }, dryRun: true })
    t.equal(matched, expected.length)
  }
  t.strictSame(await names(api, { address: '10.1.' }), ['berlin_1'])
  t.strictSame(await names(api, { address: '2001:DB8' }), ['a/b'])
  t.strictSame(await names(api, { address: '1_' }), [])

  const { body: details } = await api.admin('GET', '/user?details=true')
  for (const sort of SORTS) {
    t.strictSame(await names(api, { sort }), sorted(details, sort), `sort=${sort}`)
    t.strictSame(await paged(api, { sort, limit: 2 }), sorted(details, sort), 'in pages')
    t.strictSame(await names(api, { sort, search: 'nobody' }), [])
  }
  const { body: plain } = await api.admin('GET', '/user?sort=-last_seen&limit=1')
  t.strictSame(Object.keys(plain[0]), ['user', 'active', 'created_at'])

  const total = async (query) => (await api.admin('GET', `/user?${query}`)).headers['x-total-count']
  t.equal(await total('count=true&limit=2&after=b'), '9')
  t.equal(await total('count=true&search=berlin'), '2')
  t.equal(await total('count=true&limit=5&search=nobody'), '0')
  t.equal(await total('limit=2'), undefined)
  const page = await api.auth.listUsers({ sort: '-name', count: true, limit: 1 })
  t.strictSame([page.items[0].user, page.total], ['😀', 9])

  for (const query of [
    'sort=age',
    'sort=--name',
    'sort=created&after=a',
    'search=%00',
    `search=${'x'.repeat(101)}`,
    'count=2'
  ]) {
    t.strictSame(outcome(await api.admin('GET', `/user?${query}`)), INVALID, query)
  }
  await t.rejects(api.auth.listUsers({ count: 'yes' }), { code: 'invalid_field' })
  const ban = async (where) => outcome(await api.admin('POST', '/fleet/ban', { where }))
  t.strictSame(await ban({ search: '' }), INVALID)
  t.strictSame(await ban({ address: '10.' }), UNKNOWN)
  t.strictSame(await ban({ ended_token_in_use: true }), UNKNOWN)
})
