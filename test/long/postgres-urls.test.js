import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import pg from 'pg'
import { generate } from 'selfsigned'
import t from 'tap'
import { scratchFolder, sql } from '../support/database.js'
import { startHost } from '../support/host.js'
import { startCluster, startPooler } from '../support/postgres.js'
import { fleetAuthCommand, freePort } from '../support/server.js'

async function certificateFor(altName) {
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'database' }], {
    keyType: 'ec',
    algorithm: 'sha256',
    extensions: [{ name: 'subjectAltName', altNames: [altName] }]
  })
  const file = join(scratchFolder(), 'cert.pem')
  writeFileSync(file, cert)
  return { cert, key, file }
}

async function clusterFor(t, options) {
  const cluster = await startCluster(options)
  t.teardown(() => cluster.stop('immediate'))
  return cluster
}

async function opens(t, database) {
  const api = await startHost(t, { database })
  t.ok(await api.create(), database.split('@')[1])
  await api.app.close()
}

const refuses = (t, database, message) => t.rejects(startHost(t, { database }), message, database)

const forAddress = await certificateFor({ type: 7, ip: '127.0.0.1' })
const forName = await certificateFor({ type: 2, value: 'localhost' })
const plain = await clusterFor(t)

t.test("TLS settings in the URL are honoured, and the environment's are not", async (t) => {
  const cluster = await clusterFor(t, { tls: forName })
  const byName = cluster.url.replace('127.0.0.1', 'localhost')
  const variables = { PGSSLMODE: 'no-verify', PGOPTIONS: '-c search_path=nowhere' }
  Object.assign(process.env, variables)
  t.teardown(() => Object.keys(variables).forEach((name) => delete process.env[name]))
  const trust = `sslrootcert=${forName.file}`

  const honoured = [
    'sslmode=require',
    'requiressl=1',
    'ssl=no-verify',
    'sslmode=require&channel_binding=require',
    `sslmode=verify-full&${trust}`,
    `sslmode=verify-ca&${trust}`,
    `ssl=true&${trust}`
  ]
  for (const query of honoured) await opens(t, `${byName}?${query}`)
  await opens(t, `${byName}?hostaddr=127.0.0.1&sslmode=verify-full&${trust}`)
  const refused = {
    '': /no encryption/,
    'sslmode=verify-full': /self.signed/,
    'sslmode=verify-full&sslrootcert=system': /self.signed/,
    'ssl=true': /self.signed/,
    [`sslmode=verify-full&sslrootcert=${forAddress.file}`]: /certificate/,
    'sslmode=verify-full&sslrootcert=/no/such/file': /TLS file/,
    'sslmode=require&ssl_min_protocol_version=TLSv1&ssl_max_protocol_version=TLSv1': /SSL|TLS/,
    'sslmode=verify': /unknown sslmode/
  }
  for (const [query, cause] of Object.entries(refused)) {
    await refuses(t, `${byName}?${query}`, cause)
  }
  await refuses(
    t,
    `${cluster.url}?sslmode=verify-full&${trust}`,
    /IP: 127.0.0.1 is not in the cert/
  )
})

t.test('an address is checked as one, and a password is not sent unbound', async (t) => {
  const { url } = await clusterFor(t, { tls: forAddress, method: 'password' })
  await opens(t, `${url}?sslmode=verify-full&sslrootcert=${forAddress.file}`)
  await refuses(t, `${url}?sslmode=require&channel_binding=require`, /channel_binding=require/)
  await refuses(
    t,
    `${plain.url}?sslmode=disable&channel_binding=require`,
    /channel_binding=require/
  )
})

t.test('what bears on safety and is not honoured is refused by name', async (t) => {
  const refused = {
    'sslMode=verify-full': /"sslMode".*spell it sslmode/,
    'ssl-mode=require': /spell it sslmode/,
    'a=1&amp;sslmode=require': /spell it sslmode/,
    'sllmode=verify-full': /"sllmode"/,
    'sslmode=require&sslrootcrt=ca.pem': /"sslrootcrt"/,
    'useSSL=true': /"useSSL"/,
    'targetSessionAttrs=primary': /spell it target_session_attrs/,
    'schema=public?sslmode=require': /sslmode inside another part/,
    'ssl=true&sslmode=disable': /sslmode=disable/,
    'ssl=maybe': /unknown ssl,/,
    'target_session_attrs=standby': /target_session_attrs/,
    'gssencmode=require': /gssencmode/,
    'require_auth=scram-sha-256': /require_auth/,
    'sslmode=require': /does not support SSL/
  }
  for (const [query, cause] of Object.entries(refused)) {
    await refuses(t, `${plain.url}?${query}`, cause)
  }
  await refuses(t, `${plain.url}&sslmode=require`, /sslmode inside another part/)
})

t.test("libpq's other forms work, and other programs' parameters stop no start", async (t) => {
  const queries = [
    'ssl=false',
    'ssl=0',
    'schema=public&pgbouncer=true&connection_limit=5',
    'target_session_attrs=read-write&connect_timeout=3&gssencmode=disable&gsslib=gssapi'
  ]
  for (const query of queries) await opens(t, `${plain.url}?${query}`)
  await opens(t, plain.url.replace(/\/postgres$/, '?dbname=postgres'))
  await opens(t, plain.url.replace('@', `@127.0.0.1:${await freePort()},`))
  await opens(t, plain.url.replace(/@.*/, `@/postgres?host=127.0.0.1&port=${plain.port}`))
})

t.test('a plus in a parameter is a plus, but may be a space in options', async (t) => {
  await sql(plain.url, "create role plus login superuser password 'a+b c'; create schema spaced")
  const query = 'password=a+b%20c&options=-c+search_path%3Dspaced'
  await opens(t, `postgres://plus@127.0.0.1:${plain.port}/postgres?${query}`)
  t.equal((await sql(plain.url, 'select 1 from spaced.fleet_auth_users')).length, 1)
})

t.test('channel_binding=prefer binds where there is TLS', async (t) => {
  const secure = await clusterFor(t, { tls: forName })
  const { prototype } = pg.Connection
  const original = prototype.sendSASLInitialResponseMessage
  const logins = t.capture(prototype, 'sendSASLInitialResponseMessage', original)
  const mechanisms = () => [...new Set(logins.args().map(([mechanism]) => mechanism))]
  await opens(t, `${secure.url}?sslmode=require&channel_binding=prefer`)
  t.strictSame(mechanisms(), ['SCRAM-SHA-256-PLUS'])
  await opens(t, `${plain.url}?channel_binding=prefer`)
  t.strictSame(mechanisms(), ['SCRAM-SHA-256'])
})

t.test('a Unix socket ignores sslmode', async (t) => {
  const { url, folder } = await clusterFor(t, { socket: true })
  await opens(t, `${url}?host=${folder}&sslmode=verify-full`)
})

t.test(
  "no value is in the SQL that PostgreSQL logs, or in what a host's tracer sees",
  async (t) => {
    const cluster = await clusterFor(t)
    await cluster.set('log_parameter_max_length', '0')
    await cluster.set('log_statement', 'all')
    const traced = t.capture(pg.Client.prototype, 'query', pg.Client.prototype.query)
    const api = await startHost(t, { database: cluster.url })
    await api.token(await api.create({ 'user-name': 'marked', password: 'a chosen password' }))
    await api.join((await api.joinKey({ prefix: 'marked-' })).key)
    await api.auth.banUsers({ where: { prefix: 'marked' } })
    await api.auth.deleteUser('marked')
    const input = 'user,password\nmarked,a password\n'
    await fleetAuthCommand(['import', '-'], { env: { DATABASE_URL: cluster.url }, input })

    const log = readFileSync(join(cluster.folder, 'log'), 'utf8')
    const trace = traced
      .args()
      .map(([query]) => query.text ?? query)
      .join()
    for (const text of [log, trace]) {
      t.ok(text.includes('insert into fleet_auth_join_keys'))
      t.strictSame(text.match(/marked|\$argon2|\$fleet-sha256|WARNING/g), null)
    }
  }
)

t.test('a role that may not create tables is told so', async (t) => {
  await sql(plain.url, 'create database bare')
  await sql(plain.url, "create role limited login password 'secret'")
  const url = `postgres://limited:secret@127.0.0.1:${plain.port}/bare`
  await refuses(t, url, /permission denied.*GRANT CREATE ON SCHEMA/)
  await refuses(t, url.replace('secret', 'wrong'), /check the user and password/)
})

for (const mode of ['session', 'transaction']) {
  t.test(`behind PgBouncer in ${mode} mode, bans hold and an import works`, async (t) => {
    const database = await startPooler(t, plain, mode)
    const [one, other] = [await startHost(t, { database }), await startHost(t, { database })]
    const user = await one.create()
    const token = await other.token(user)
    t.strictSame(await other.statuses(token), [200])
    await one.auth.banUser(user.user)
    t.strictSame(await other.statuses(token), [401])

    const input = `user,password\n${mode},a password\n`
    await fleetAuthCommand(['import', '-'], { env: { DATABASE_URL: database }, input })
    t.ok(await one.token({ user: mode, password: 'a password' }))
    await refuses(t, `${database}?options=-c%20search_path%3Dx`, /ALTER ROLE/)
  })
}
