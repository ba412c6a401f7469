import { existsSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { freshDatabase, freshSqlite, isPostgres, scratchFolder, sql } from '../support/database.js'
import { eventually, startHost } from '../support/host.js'
import { COMMAND, launch } from '../support/server.js'

const COUNT = 300_000
const file = join(scratchFolder(), 'users.jsonl')
writeFileSync(
  file,
  Array.from({ length: COUNT }, (_, index) => {
    return JSON.stringify({
      user: `n${(index * 7919) % COUNT}`,
      password_hash: '$2b$04$' + 'a'.repeat(53)
    })
  }).join('\n')
)

function startImport(t, DATABASE_URL) {
  const run = launch(process.execPath, [COMMAND, 'import', file], { env: { DATABASE_URL } })
  t.teardown(() => run.stop('SIGKILL'))
  return run
}

/** In the one table that a replica of any release takes its users from. */
async function countImported(database) {
  const [{ n }] = await sql(
    database,
    "select count(*) as n from fleet_auth_users where name like 'n%'"
  )
  return Number(n)
}

async function isStoring(database) {
  if (!isPostgres(database)) return existsSync(`${database}-busy`)
  const inserting =
    "select 1 from pg_stat_activity where query like 'insert into fleet_auth_users%'"
  return (await sql(database, `${inserting} and backend_xid is not null`)).length > 0
}

for (const [store, fresh] of [
  ['SQLite', freshSqlite],
  ['PostgreSQL', freshDatabase]
]) {
  t.test(
    `on ${store}, bans get through an import, which is seen whole or not at all`,
    async (t) => {
      const api = await startHost(t, { database: await fresh() }, { fastify: { logger: false } })
      const importing = startImport(t, api.database)
      const [answers, counts] = [new Set(), new Set()]
      while (!importing.ended) {
        const user = await api.create()
        const token = await api.token(user)
        const ban = await api.admin('POST', '/blacklist/user', { user: user.user })
        answers.add(`${ban.status} ${await api.statuses(token)}`)
        counts.add(await countImported(api.database))
      }
      counts.add(await countImported(api.database))
      t.strictSame([importing.code, [...answers], [...counts]], [0, ['200 401'], [0, COUNT]])
    }
  )

  t.test(`on ${store}, an import that is killed leaves no user, and no lock`, async (t) => {
    const api = await startHost(t, { database: await fresh() })
    const importing = startImport(t, api.database)
    await eventually(() => isStoring(api.database), 120_000)
    await importing.stop('SIGKILL')
    t.equal(await countImported(api.database), 0)
    t.ok(await api.create({ 'user-name': 'n0' }))
  })
}

t.test('on SQLite, a ban outwaits an import that holds the lock for seconds', async (t) => {
  const api = await startHost(t, { database: freshSqlite() })
  const { user } = await api.create()
  const importing = startImport(t, api.database)
  await eventually(() => isStoring(api.database), 120_000)
  importing.child.kill('SIGSTOP')
  setTimeout(() => importing.child.kill('SIGCONT'), 3500)
  t.equal((await api.admin('POST', '/blacklist/user', { user })).status, 200)
  t.equal((await importing.exited).code, 0)
})
