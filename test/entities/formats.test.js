import { readFileSync } from 'node:fs'
import t from '../support/tap.js'
import { EXPORT_FORMAT } from '../../dist/cli/import/export-format.js'
import { migrations } from '../../dist/entities/migrations/all.js'
import { apiKeys, revokeApiKey } from '../support/api-keys.js'
import { outcome } from '../support/client.js'
import { controlClock, DAY } from '../support/clock.js'
import { runCommand } from '../support/command.js'
import { connect, freshDatabase, freshSqlite, POSTGRES_URL } from '../support/database.js'
import { audit, keys, listedKey, names } from '../support/fleet.js'
import { startHost } from '../support/host.js'
import { show } from '../support/trusts.js'

// Each JSON file is a dump of a small database as its version wrote it, with what that version
// answered. Each export was made from one of these databases. None is ever edited.
const stored = (file) => readFileSync(new URL(`formats/${file}`, import.meta.url), 'utf8')

const STORES = [
  { store: 'SQLite', ending: 'json', create: freshSqlite },
  {
    store: 'PostgreSQL',
    ending: 'postgres.json',
    create: freshDatabase,
    skip: !POSTGRES_URL && 'needs PostgreSQL'
  }
]
const SOURCE_OF_EXPORT = { 1: '001-initial.postgres.json', 2: '002-fleet.json' }

const listed = async (api, query = '') => (await api.admin('GET', `/user${query}`)).body
/** With the members that an older version lacked. */
const inFull = (details) =>
  withoutGraceEnd({
    ban: null,
    ended_token_in_use: false,
    agent_version: null,
    cloned: false,
    ...details
  })
const withoutGraceEnd = ({ password_grace_ends_at: _end, ...details }) => details
const accessOf = ({ group = null, scopes = [], joined_with: key = null }) => [group, scopes, key]

async function restore(database, { sqlite, postgres }) {
  const connection = await connect(database)
  for (const statement of sqlite ?? postgres) await connection.query(statement)
  await connection.close()
  return database
}

async function checkLogins(t, api, logins) {
  for (const { status, ...credentials } of logins) {
    t.equal((await api.login(credentials)).status, status, `the login of ${credentials.user}`)
  }
}

/** The holders of API keys and of the console's sessions. */
async function checkCallers(t, api, { callers = [], madeWith = {} }) {
  for (const { headers, status, error } of callers) {
    t.strictSame(outcome(await api.call('GET', '/fleet', { headers })), [status, error])
  }
  for (const [provisioner, joinKeys] of Object.entries(madeWith)) {
    await revokeApiKey(api, { id: provisioner })
    for (const id of joinKeys) t.ok((await listedKey(api, { id })).revoked, 'ends with its maker')
  }
}

for (const { store, ending, create, skip } of STORES) {
  for (const { name } of migrations) {
    t.test(`a ${store} database written at ${name} opens whole`, { skip }, async (t) => {
      const dump = JSON.parse(stored(`${name}.${ending}`))
      const { tokens, joins = [] } = dump
      controlClock(t).setSystemTime(Date.parse(dump.madeAt))
      const api = await startHost(t, { database: await restore(await create(), dump) })

      const rows = await audit(api)
      const withIds = dump.audit.map((row, index) => ({ id: rows[index]?.id, ...row }))
      t.strictSame([await listed(api), rows], [dump.users, withIds])
      const { items: followed } = await api.auth.listChanges({ since: rows.at(-1).id })
      t.equal(followed.length, rows.length - 1, 'and its audit trail can be followed')
      t.strictSame(
        await keys(api),
        (dump.keys ?? []).map((key) => ({ delete_after: null, ...key }))
      )
      t.strictSame(await apiKeys(api), dump.apiKeys ?? [])
      const details = (await listed(api, '?details=true')).map(withoutGraceEnd)
      if (dump.details) t.strictSame(details, dump.details.map(inFull), 'with access and last seen')
      else t.strictSame(details.map(accessOf), dump.users.map(accessOf), 'with no access')

      for (const [id, users] of Object.entries(dump.letIn ?? {})) {
        t.strictSame(await names(api, { joined_with: id }), users, `those that ${id} let in`)
      }

      for (const [batch, users] of Object.entries(dump.bannedIn ?? {})) {
        t.strictSame(await names(api, { banned_in: batch }), users, `those banned in ${batch}`)
      }
      const { items: byLastSeen } = await api.auth.listUsers({ sort: 'last_seen' })
      t.equal(byLastSeen.length, dump.users.length, 'with all users in the order by last seen')

      await checkLogins(t, api, dump.logins)
      t.strictSame(
        await api.statuses(...tokens.map(({ token }) => token)),
        tokens.map(({ status }) => status)
      )
      for (const { key, status, error } of joins) {
        t.strictSame(outcome(await api.join(key)), [status, error])
      }
      await checkCallers(t, api, dump)
      for (const { trust, assertion, error } of dump.workloads ?? []) {
        t.equal((await show(api, trust, assertion)).body.error, error, 'the login of a workload')
      }
      t.ok(await api.create(), 'and takes new changes')
    })
  }

  t.test(`on ${store}, unseen_for counts from the upgrade`, { skip }, async (t) => {
    const dump = JSON.parse(stored(`001-initial.${ending}`))
    const upgradedAt = Date.parse(dump.madeAt) + 365 * DAY
    const clock = controlClock(t)
    clock.setSystemTime(upgradedAt)
    const api = await startHost(t, { database: await restore(await create(), dump) })
    t.strictSame(await names(api, { unseen_for: '30d' }), [])

    clock.setSystemTime(upgradedAt + 31 * DAY)
    t.strictSame(await names(api, { unseen_for: '30d' }), ['Zoë', 'banned', 'generated'])
  })
}

for (let format = 1; format <= EXPORT_FORMAT; format++) {
  t.test(`an export of format ${format} imports whole`, async (t) => {
    const dump = JSON.parse(stored(SOURCE_OF_EXPORT[format]))
    const database = await freshDatabase()
    const options = { env: { DATABASE_URL: database }, input: stored(`export-${format}.jsonl`) }
    const { code, stderr } = await runCommand(['import', '-'], options)
    t.strictSame([code, stderr], [0, ''])

    controlClock(t).setSystemTime(Date.parse(dump.madeAt))
    const api = await startHost(t, { database })
    const details = await listed(api, '?details=true')
    t.strictSame(await listed(api), dump.users)
    t.strictSame(details.map(accessOf), (dump.details ?? dump.users).map(accessOf))
    t.equal(details.find(({ user }) => user === 'generated')['agent-id'], '007')
    await checkLogins(t, api, dump.logins)
    t.strictSame(
      await api.statuses(...dump.tokens.map(({ token }) => token)),
      dump.tokens.map(() => 401)
    )
  })
}
