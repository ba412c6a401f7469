import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { tally, userPath } from '../support/client.js'
import { connect, scratchFolder, sql } from '../support/database.js'
import { eventually, startHost, times } from '../support/host.js'
import { COMMAND, launch } from '../support/server.js'

const someoneWaits = async (database) =>
  (await sql(database, "select 1 from pg_stat_activity where wait_event_type = 'Lock'")).length > 0

/** Counts the calls that have been answered so far. */
function track(count, call) {
  const calls = { answered: 0 }
  calls.replies = times(count, (index) => call(index).finally(() => calls.answered++))
  return calls
}

t.test('a ban overtakes writes that wait for the names of an import', async (t) => {
  const api = await startHost(t)
  const { user } = await api.create()
  const file = join(scratchFolder(), 'users.jsonl')
  const row = (_, index) => ({ user: `n${index}`, password_hash: '$2b$04$' + 'a'.repeat(53) })
  writeFileSync(
    file,
    Array.from({ length: 100_000 }, row)
      .map((each) => JSON.stringify(each))
      .join('\n')
  )
  const env = { DATABASE_URL: api.database }
  const importing = launch(process.execPath, [COMMAND, 'import', file], { env })
  t.teardown(() => importing.stop('SIGKILL'))
  const hasRows = "select 1 where pg_relation_size('fleet_auth_users') > 500000"
  await eventually(async () => (await sql(api.database, hasRows)).length > 0, 120_000)
  importing.child.kill('SIGSTOP')

  const puts = track(40, (index) => api.admin('PUT', userPath(`n${index}`), {}))
  const [ban, created] = [
    api.admin('POST', '/blacklist/user', { user }),
    api.admin('POST', '/user')
  ]
  t.equal((await ban).status, 200)
  t.ok(puts.answered < 10, `${puts.answered} answered first`)
  await api.admin('POST', '/blacklist/user', { user })
  t.ok(puts.answered < 20, `and ${puts.answered} before the next`)
  t.strictSame(tally(await puts.replies), { 503: 40 })
  t.equal((await created).status, 200, 'a name that is free is not refused with the others')

  importing.child.kill('SIGCONT')
  t.equal((await importing.exited).code, 0)
})

t.test('a ban outwaits a lock that is soon over', async (t) => {
  const api = await startHost(t)
  const { user } = await api.create()
  const locker = await connect(api.database)
  await locker.query('begin; select 1 from fleet_auth_users for update')
  const ban = api.admin('POST', '/blacklist/user', { user })
  await eventually(() => api.logs.some(({ msg }) => msg === 'the database refused a row'))
  await locker.close()
  t.equal((await ban).status, 200)
})

t.test("a ban of many does not queue behind viewers' reads", async (t) => {
  const api = await startHost(t)
  await api.create({ group: 'berlin' })
  const ban = () => api.admin('POST', '/fleet/ban', { where: { group: 'berlin' } })
  await api.admin('POST', '/fleet/ban', { where: { group: 'paris' } })
  const locker = await connect(api.database)
  t.teardown(locker.close)
  await locker.query('begin; lock table fleet_auth_join_keys')
  const reads = track(30, () => api.admin('GET', '/join-key'))
  await eventually(() => someoneWaits(api.database))
  t.match([await ban(), reads.answered], [{ status: 200, body: { changed: 1 } }, 0])
  await locker.query('rollback')
  await reads.replies
})
