import { readFileSync } from 'node:fs'
import t from 'tap'
import { migrations } from '../../dist/entities/migrations/all.js'
import { controlClock } from '../support/clock.js'
import { freshSqlite, sql } from '../support/database.js'
import { startHost } from '../support/host.js'

// Each file is a dump of a small database as its version wrote it, with what that version answered.
// None is ever edited.
for (const { name } of migrations) {
  t.test(`a database written at ${name} opens whole`, async (t) => {
    const { madeAt, sqlite, logins, tokens, users, audit } = JSON.parse(
      readFileSync(new URL(`formats/${name}.json`, import.meta.url))
    )
    controlClock(t).setSystemTime(Date.parse(madeAt))
    const database = freshSqlite()
    for (const statement of sqlite) await sql(database, statement)

    const api = await startHost(t, { database })
    t.strictSame(
      [(await api.admin('GET', '/user')).body, (await api.admin('GET', '/audit')).body],
      [users, audit]
    )
    for (const { status, ...credentials } of logins) {
      t.equal((await api.login(credentials)).status, status)
    }
    t.strictSame(
      await api.statuses(...tokens.map(({ token }) => token)),
      tokens.map(({ status }) => status)
    )
    t.ok(await api.create(), 'and takes new changes')
  })
}
