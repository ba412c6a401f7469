// A change to many users that fails after some of its parts were committed.
import t from '../support/tap.js'
import { outcome } from '../support/client.js'
import { runCommand } from '../support/command.js'
import { isPostgres, sql } from '../support/database.js'
import { startHost } from '../support/host.js'

const api = await startHost(t)
const run = (text) => sql(api.database, text)
const usersLeft = async () =>
  Number((await run('select count(*) as count from fleet_auth_users'))[0].count)

await run(`insert into fleet_auth_users (name, password_hash, generation, active, created_at)
  with recursive numbers (n) as (select 1 union all select n + 1 from numbers where n < 4100)
  select 'u' || (10000 + n), 'none', 'first', true, '2026-01-01T00:00:00.000Z' from numbers`)

/** The database refuses the audit row of this user. Resolves to what ends that. */
async function failAt(user, postgresCode) {
  const trigger = 'create trigger refusal before insert on fleet_auth_changes for each row'
  const when = `when (new.user_name = '${user}')`
  if (!isPostgres(api.database)) {
    await run(`${trigger} ${when} begin select raise(abort, 'refused'); end`)
    return () => run('drop trigger refusal')
  }
  await run(`create function refuse() returns trigger language plpgsql
    as $$ begin raise exception using errcode = '${postgresCode}'; end $$`)
  await run(`${trigger} ${when} execute function refuse()`)
  return () => run('drop function refuse cascade')
}

t.test('the error says how many users were changed, and its batch undoes them', async (t) => {
  const mend = await failAt('u12001', '23514')
  const reply = await api.admin('POST', '/fleet/ban', { where: { all: true } })
  await mend()
  t.strictSame([...outcome(reply), reply.headers['retry-after']], [503, 'store_unavailable', '1'])
  t.match(reply.body.message, /changed at least 2,000 users when it failed.* refused the change/)
  const [, batch] = /in the batch ([\w-]+)\./.exec(reply.body.message)
  t.equal((await api.auth.unbanUsers({ where: { bannedIn: batch } })).changed, 2000)
})

t.test('a failure in the first part claims no change', async (t) => {
  t.teardown(await failAt('u10001', '23514'))
  const message = /^The database refused the change/
  await t.rejects(api.auth.deleteUsers({ where: { all: true } }), { message })
  t.equal(await usersLeft(), 4100)
})

t.test('a command says it too', async (t) => {
  t.teardown(await failAt('u12001', '53100'))
  const env = { DATABASE_URL: api.database }
  const { stderr } = await runCommand(['user', 'delete', '--all', '--yes'], { env })
  t.match(stderr, /had changed (at least )?2,000 users when it failed/)
  t.notMatch(stderr, 'nothing was changed')
  t.equal(await usersLeft(), 2100)
})
