import { readFileSync } from 'node:fs'
import t from 'tap'
import { migrations } from '../../dist/entities/migrations/all.js'
import { ADMIN, createClient } from '../support/client.js'
import { scratchFolder, sql } from '../support/database.js'
import { eventually, SECRET } from '../support/host.js'
import { startCluster } from '../support/postgres.js'
import { startRelay } from '../support/relay.js'
import { COMMAND, launch } from '../support/server.js'

const FIRST_FORMAT = new URL('../entities/formats/001-initial.postgres.json', import.meta.url)
const dump = JSON.parse(readFileSync(FIRST_FORMAT, 'utf8'))

/** Keeps a migration busy, with the users' table locked, until the gate has a row. */
const GATE = `
  create table gate ();
  create function wait_at_gate() returns event_trigger language plpgsql as $$
    begin
      while not exists (select from gate) loop perform pg_sleep(0.05); end loop;
    end $$;
  create event trigger gate on ddl_command_end when tag in ('ALTER TABLE')
    execute function wait_at_gate()`
const AT_THE_GATE = "select 1 from pg_stat_activity where wait_event = 'PgSleep'"
/** What a running replica of the older version needs for a check and a ban. */
const OLDER_REPLICAS_WORK = `
  set statement_timeout = '10s';
  select from fleet_auth_changes, fleet_auth_users;
  update fleet_auth_users set active = active`

const happens = (condition) => eventually(condition).catch(() => false)
const addressOf = (run) => /listening on (\S+)\s/.exec(run.stderr)?.[1]

function beginToStart(t, DATABASE_URL) {
  const admins = `${ADMIN.user}:${ADMIN.password}`
  const env = { DATABASE_URL, ADMINS: admins, JWT_SECRET: SECRET, PORT: '0' }
  const run = launch(process.execPath, [COMMAND, 'serve'], { cwd: scratchFolder(), env })
  t.teardown(() => run.stop('SIGKILL'))
  return run
}

const FAULTS = {
  freezes: ({ migrating }) => migrating.child.kill('SIGSTOP'),
  'is cut off without a close': ({ relay }) => relay.silence()
}

for (const [fails, strike] of Object.entries(FAULTS)) {
  t.test(`a process that ${fails} inside its migration holds up nobody for long`, async (t) => {
    const cluster = await startCluster()
    t.teardown(() => cluster.stop('immediate'))
    await sql(cluster.url, [...dump.postgres, GATE].join(';'))
    const relay = await startRelay(t, cluster.url)
    const migrating = beginToStart(t, relay.url)
    await eventually(async () => (await sql(cluster.url, AT_THE_GATE)).length > 0)

    const second = beginToStart(t, cluster.url)
    t.ok(
      await happens(() => /wait.*migrat|migrat.*wait/i.test(second.stdout + second.stderr)),
      'a second starter says that it waits'
    )

    strike({ migrating, relay })
    await sql(cluster.url, 'insert into gate default values')
    const began = performance.now()
    await t.resolves(sql(cluster.url, OLDER_REPLICAS_WORK), 'the tables can be used again')
    t.comment(`they were locked for ${Math.round(performance.now() - began)} ms`)

    const address = await happens(() => addressOf(second))
    if (!t.ok(address, 'the second one starts')) return
    const api = createClient(address, { keepAlive: false, rejectUnauthorized: false })
    t.strictSame((await api.admin('GET', '/user')).body, dump.users, 'with every user')
    t.strictSame(
      await sql(cluster.url, 'select name from fleet_auth_migrations order by name'),
      migrations.map(({ name }) => ({ name }))
    )
  })
}
