import t from '../support/tap.js'
import { sql } from '../support/database.js'
import { names } from '../support/fleet.js'
import { startHost } from '../support/host.js'
import { paged, sorted, SORTS } from '../support/sorting.js'

t.test('pages are whole in a fleet that takes several queries, with many ties', async (t) => {
  const SIZE = 23_000
  const KEY = '0123456789abcdef'
  const scopes = []
  const before = (app) => app.addHook('onRegister', (scope) => scopes.push(scope))
  const api = await startHost(t, {}, { before })
  await sql(
    api.database,
    `insert into fleet_auth_users
      (name, password_hash, generation, active, created_at, arrived_at, group_name, joined_with)
    with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < ${SIZE})
    select 'n' || n, 'none', 'g', n % 1000 <> 7, '2020-01-0' || (1 + n % 3) || 'T00:00:00.000000',
      '2020-01-04T00:00:00.000Z', 'g' || (n % 2), case when n % 2 = 0 then '${KEY}' end
    from numbers`
  )
  await sql(
    api.database,
    `update fleet_auth_sightings
    set seen_at = '2021-01-0' || substr(user_name, 2, 1) || 'T00:00:00.000Z'
    where user_name not like '%3'`
  )
  await sql(
    api.database,
    `insert into fleet_auth_rejoins values ('${KEY}', 'n999', '2020-01-04T00:00:00.000Z')`
  )
  const { body: everyone } = await api.admin('GET', '/user?details=true')

  for (const [filter, passes] of [
    [{ search: '999' }, ({ user }) => user.includes('999')],
    [{ active: false }, ({ active }) => !active],
    [{ prefix: 'n1', search: '777' }, ({ user }) => /^n1.*777/.test(user)],
    [
      { joined_with: KEY, search: '999' },
      ({ user, group }) => user === 'n999' || (group === 'g0' && user.includes('999'))
    ]
  ]) {
    const expected = everyone.filter(passes)
    for (const sort of SORTS.slice(1)) {
      const found = await paged(api, { ...filter, sort, limit: 20 })
      t.strictSame(found, sorted(expected, sort), `${JSON.stringify(filter)} by ${sort}`)
    }
    const { total } = await api.auth.listUsers({ search: filter.search, count: true, limit: 1 })
    t.equal(total, everyone.filter(({ user }) => user.includes(filter.search ?? '')).length)
  }
  t.equal((await api.auth.listUsers({ joinedWith: KEY, count: true })).total, SIZE / 2 + 1)
  t.equal((await names(api, { sort: '-created' })).join(), sorted(everyone, '-created').join())

  t.test('the whole list has each user once, though all are seen while it is read', async (t) => {
    const { fleetUserLists } = scopes.find((scope) => scope.fleetUserLists)
    const pieces = fleetUserLists.plain.whole({}, { sort: '-last_seen' })
    const found = []
    for await (const users of pieces) {
      if (found.length === 0) {
        await sql(
          api.database,
          "update fleet_auth_sightings set seen_at = '2022-01-01T00:00:00.000Z'"
        )
      }
      found.push(...users.map(({ name }) => name))
    }
    t.equal(found.join(), sorted(everyone, '-last_seen').join())
  })
})
