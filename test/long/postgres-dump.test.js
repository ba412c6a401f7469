import { execFileSync } from 'node:child_process'
import { createPrivateKey } from 'node:crypto'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { openDatabase } from '../../dist/store/database.js'
import { selfSignedPair } from '../support/certificates.js'
import { ADMIN } from '../support/client.js'
import { runCommand, undoIn } from '../support/command.js'
import { scratchFolder, sql } from '../support/database.js'
import { SECRET } from '../support/host.js'
import { fleetAuthCommand, freePort, launch, startServer } from '../support/server.js'
import { startCluster, startPooler, startStandby } from '../support/postgres.js'

t.setTimeout(300_000)
const { PATH } = process.env
const cluster = await startCluster({ socket: true })
t.teardown(() => cluster.stop('immediate'))

let databases = 0
async function newDatabase({ url } = cluster) {
  const name = `fleet_${++databases}`
  await sql(url, `create database ${name}`)
  return url.replace(/\/postgres(?=\?|$)/, `/${name}`)
}

async function fleetAt(url) {
  await (await openDatabase(url)).close()
  await runCommand(['user', 'add', 'pump-é'], { env: { DATABASE_URL: url } })
  return url
}

async function backUp(url, env) {
  const [cwd, copy] = [scratchFolder(), join(scratchFolder(), 'copy')]
  writeFileSync(join(cwd, '.env'), `DATABASE_URL=${url}\n`)
  const result = await runCommand(['backup', copy], { cwd, env: { PATH, ...env } })
  const path = join(copy, 'postgres/dump.sql')
  return { ...result, copy, path, dump: existsSync(path) ? readFileSync(path, 'utf8') : undefined }
}

const load = (url, path) => launch('psql', [`--dbname=${url}`, `--file=${path}`]).exited
const HAS_THE_FLEET = { code: 0, stdout: /^Backed up the server to/, dump: /^pump-é\t/m }
const lacksData = (cause) => ({ code: 0, stdout: 'but not its data', stderr: cause })

/** A PATH whose pg_dump runs these lines first, unless it is asked for its version. */
function pathWith(lines) {
  const real = execFileSync('sh', ['-c', 'command -v pg_dump'], { encoding: 'utf8' }).trim()
  const folder = scratchFolder()
  const script = `#!/bin/sh\nif [ "$1" != --version ]; then\n${lines}\nfi\nexec ${real} "$@"\n`
  writeFileSync(join(folder, 'pg_dump'), script, { mode: 0o700 })
  return `${folder}:${PATH}`
}

const plain = await fleetAt(await newDatabase())

t.test('a dump of a shared database has only what is ours, and loads whole', async (t) => {
  const [shared, target] = [await newDatabase(), await newDatabase()]
  const options = `?schema=ignored&options=${encodeURIComponent('-c search_path="Our.Fleet"')}`
  await sql(
    shared,
    `create schema "Our.Fleet"; create table "Our.Fleet".foreign_orders (id int);
    create function "Our.Fleet".foreign_sum() returns int language sql as 'select 1';
    create schema foreign_fleet; create table foreign_fleet.fleet_auth_users (id int)`
  )
  await fleetAt(shared + options)
  const args = join(scratchFolder(), 'args')
  const backup = await backUp(shared + options, {
    PATH: pathWith(`echo "$@" > ${args}; printf '\\nSET transaction_timeout = 0;\\n'`),
    PGDATABASE: 'postgres',
    PGSERVICE: 'elsewhere'
  })
  t.match(backup, HAS_THE_FLEET)
  t.notMatch(backup.dump, 'foreign_')
  t.notMatch(readFileSync(args, 'utf8') + backup.stderr, /p(@|%40)ss/)

  const cut = join(scratchFolder(), 'cut.sql')
  writeFileSync(cut, backup.dump.slice(0, backup.dump.indexOf('CREATE TRIGGER')))
  await load(target, cut)
  t.strictSame(await sql(target, "select from pg_tables where tablename like 'fleet%'"), [])

  t.match(await load(target, backup.path), { code: 0 })
  for (const query of [
    'select * from fleet_auth_users',
    'select * from fleet_auth_changes order by revision',
    'select pg_get_triggerdef(oid) from pg_trigger order by 1',
    'select indexdef from pg_indexes where schemaname = current_schema order by 1'
  ]) {
    t.strictSame(await sql(target + options, query), await sql(shared + options, query), query)
  }
  const added = await runCommand(['user', 'add', 'new'], {
    env: { DATABASE_URL: target + options }
  })
  t.equal(added.code, 0, 'the triggers have their functions')
  t.equal((await load(target, backup.path)).code, 3, 'it does not load over a fleet')
})

t.test('it finds the primary among several hosts, and takes a socket', async (t) => {
  const standby = await startStandby(cluster)
  t.teardown(() => standby.stop('immediate'))
  const hosts = `@127.0.0.1:${await freePort()},127.0.0.1:${standby.port},`
  t.match(await backUp(`${plain.replace('@', hosts)}?ssl=false`), HAS_THE_FLEET)
  t.match(await backUp(`${plain}?host=${cluster.folder}`), HAS_THE_FLEET)
})

t.test('it uses TLS as the server does', async (t) => {
  const { cert, key } = await selfSignedPair('localhost')
  const secure = await startCluster({ tls: { cert, key } })
  t.teardown(() => secure.stop('immediate'))
  const url = secure.url.replace('127.0.0.1', 'localhost')
  await fleetAt(`${url}?sslmode=require`)
  const [certFile, keyFile] = ['cert', 'key'].map((name) => join(scratchFolder(), name))
  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'open' }
  const identity = `sslcert=${certFile}&sslkey=${keyFile}&sslpassword=open`
  writeFileSync(certFile, cert)
  writeFileSync(keyFile, createPrivateKey(key).export(locked), { mode: 0o644 })
  for (const query of [
    'ssl=no-verify&channel_binding=require',
    `ssl=true&sslrootcert=${certFile}&hostaddr=127.0.0.1`,
    `sslmode=verify-ca&sslrootcert=${certFile}&${identity}`
  ]) {
    t.match(await backUp(`${url}?${query}`), HAS_THE_FLEET, query)
  }
  const copy = join(scratchFolder(), 'copy')
  const env = { DATABASE_URL: `${url}?ssl=true`, NODE_EXTRA_CA_CERTS: certFile }
  t.match(await fleetAuthCommand(['backup', copy], { env }), { stdout: HAS_THE_FLEET.stdout })
})

t.test('it never dumps through a pooler, and a load through one leaves it usable', async (t) => {
  const pooler = await startPooler(t, cluster, 'transaction', ['default_pool_size = 1'])
  const pooled = (url) => url.replace(`:${cluster.port}/`, `:${new URL(pooler).port}/`)
  const refused = await backUp(pooled(plain))
  t.match(refused, lacksData(/pooler.*DATABASE_URL/))
  t.equal(refused.dump, undefined)

  const direct = await backUp(pooled(plain), { DATABASE_URL: plain })
  t.match(direct, HAS_THE_FLEET)
  const target = pooled(await newDatabase())
  t.match(await load(target, direct.path), { code: 0 })
  t.strictSame(await sql(target, 'select name from fleet_auth_users'), [{ name: 'pump-é' }])
})

t.test('it says when it has no data, and fails when the dump does', async (t) => {
  t.match(await backUp(plain, { PATH: scratchFolder() }), lacksData('pg_dump is not installed'))
  t.match(await backUp(cluster.url), lacksData('has no tables of fleet-auth'))
  const other = await fleetAt(await newDatabase())
  const misled = await backUp(plain, { PATH: pathWith(`PGDATABASE=${other.split('/').at(-1)}`) })
  t.match(misled, { code: 1, stderr: /no backup was written.*different database/ })
  t.notOk(existsSync(misled.copy))
})

t.test('after a restore the site is back, and a later ban holds until it is undone', async (t) => {
  const [cwd, copy] = [scratchFolder(), join(scratchFolder(), 'copy')]
  const [old, fresh] = [await newDatabase(), await newDatabase()]
  const command = (...args) => runCommand(args, { cwd, env: { PATH } })
  const serve = () => startServer(t, {}, { cwd, bare: true })
  const secrets = `ADMINS=${ADMIN.user}:${ADMIN.password}\nJWT_SECRET=${SECRET}\n`
  const useDatabase = (url) => writeFileSync(join(cwd, '.env'), `${secrets}DATABASE_URL=${url}\n`)
  useDatabase(old)
  const before = await serve()
  const pump = await before.create({ 'user-name': 'pump', group: 'berlin' })
  const van = await before.create({ 'user-name': 'van', group: 'vans' })
  const stolenToken = await before.token(van)

  t.match(await command('backup', copy), { code: 0, stdout: HAS_THE_FLEET.stdout })
  const ban = await command('user', 'ban', '--group', 'vans', '--reason', 'stolen', '--yes')
  t.match(await command('user', 'delete', '--group', 'berlin', '--yes'), { code: 0 })
  t.equal((await before.login(pump)).status, 401)
  await before.stop('SIGKILL')

  t.match(await load(fresh, join(copy, 'postgres/dump.sql')), { code: 0 })
  writeFileSync(join(cwd, 'old-url'), `${old}\n`)
  useDatabase(fresh)
  t.match(await command('restore', copy, '--bans-from', 'old-url', '--yes'), {
    code: 0,
    stdout: /1 ban,.*Back from deletion: 1 user .*pump/s
  })

  const after = await serve()
  t.strictSame(await after.statuses(await after.token(pump), stolenToken), [200, 401])
  t.not((await after.login(van)).status, 200)
  t.match(await command(...undoIn(ban)), { code: 0 })
  t.strictSame(await after.statuses(await after.token(van), stolenToken), [200, 401])
  await after.stop()
})
