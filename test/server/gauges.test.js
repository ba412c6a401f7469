import { once } from 'node:events'
import { createServer } from 'node:http'
import t from '../support/tap.js'
import { SharedReading } from '../../dist/core/memory/shared-reading.js'
import { operationsOf } from '../../dist/host/operations.js'
import { metricsHandler, processMetrics } from '../../dist/server/metrics.js'
import { controlClock, MINUTE } from '../support/clock.js'
import { sql } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'

t.test('the gauges are recent, or else absent', async (t) => {
  const clock = controlClock(t)
  const api = await startHost(t)
  const { gauges, counts } = operationsOf(api.auth)
  const registry = processMetrics(() => 0, counts)
  const service = { gauges, measure: async () => registry }
  const metrics = createServer(metricsHandler(service))
  await once(metrics.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => metrics.close().closeAllConnections())
  const scrape = async () =>
    (await fetch(`http://127.0.0.1:${metrics.address().port}/metrics`)).text()
  const aboveZero = async () => (await scrape()).match(/^fleet_auth_users.* [1-9]\d*$/gm)?.sort()
  const pause = (ms) => clock.setSystemTime(clock.now + ms)

  const [seen, refused] = [await api.create({ group: 'oslo' }), await api.create({ group: 'oslo' })]
  await api.auth.createUser({ group: 'oslo', active: false })
  await api.auth.createUser({ group: 'a"} 1 \\n' })
  await api.auth.createUser({ user: 'loner' })
  const other = await startHost(t, { database: api.database })
  for (const digit of '121') {
    const headers = { 'fleet-agent': `instance=${digit.repeat(16)}` }
    await other.login(seen, { headers })
  }
  await other.login({ ...refused, password: 'wrong horse' })
  await other.app.close()

  t.strictSame(await aboveZero(), [
    'fleet_auth_users_banned{group="oslo"} 1',
    'fleet_auth_users_cloned{group="oslo"} 1',
    'fleet_auth_users_refused{group="oslo"} 1',
    'fleet_auth_users{group="",seen="never"} 1',
    'fleet_auth_users{group="a\\"} 1 \\\\n",seen="never"} 1',
    'fleet_auth_users{group="oslo",seen="hour"} 1',
    'fleet_auth_users{group="oslo",seen="never"} 1'
  ])

  await api.auth.deleteUser('loner')
  t.match(await scrape(), 'group=""', 'a scrape soon after counts nothing anew')
  pause(MINUTE)
  await eventually(async () => !(await scrape()).includes('group=""'))

  await api.auth.deleteUsers({ where: { group: 'oslo' } })
  pause(10 * MINUTE)
  t.equal((await aboveZero()).length, 1, 'the first scrape after a pause has new figures')

  await sql(api.database, 'alter table fleet_auth_sightings rename to hidden')
  pause(10 * MINUTE)
  t.equal(await aboveZero(), undefined)
  t.match(await scrape(), /^fleet_auth_lease_age_seconds /m, 'the rest is served')
  await sql(api.database, 'alter table hidden rename to fleet_auth_sightings')
  t.equal((await aboveZero()).length, 1)
})

t.test('all who ask during a reading share the next', async (t) => {
  let readings = 0
  const reading = new SharedReading(async () => ++readings)
  const values = await Promise.all(Array.from({ length: 10 }, () => reading.fresh()))
  t.strictSame(values, [1, ...Array(9).fill(2)])
  t.equal(await reading.fresh(), 3)
})
