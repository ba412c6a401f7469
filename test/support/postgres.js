import { execFile, execFileSync } from 'node:child_process'
import { appendFileSync, chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { scratchFolder, sql } from './database.js'
import { eventually } from './host.js'
import { freePort, launch } from './server.js'

const DEBIAN_HOME = '/usr/lib/postgresql'
const PASSWORD = 'p@ss word/#'

function program(name) {
  const newest = existsSync(DEBIAN_HOME)
    ? readdirSync(DEBIAN_HOME).sort((one, other) => other - one)[0]
    : undefined
  return newest === undefined ? name : join(DEBIAN_HOME, newest, 'bin', name)
}

/** PostgreSQL refuses to run as root. */
function owner() {
  if (process.getuid() !== 0) return {}
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']))
  return { uid: id('-u'), gid: id('-g') }
}

/** A folder of the user that PostgreSQL runs as, with ways to write and run there. */
function workplace() {
  const [folder, ids] = [scratchFolder(), owner()]
  if (ids.uid) chownSync(folder, ids.uid, ids.gid)
  const options = { ...ids, cwd: folder, env: { PATH: process.env.PATH } }
  return {
    folder,
    options,
    data: join(folder, 'data'),
    run: (name, ...args) => promisify(execFile)(program(name), args, options),
    put(path, content) {
      writeFileSync(join(folder, path), content, { mode: 0o600 })
      if (ids.uid) chownSync(join(folder, path), ids.uid, ids.gid)
    }
  }
}

const urlAt = (port) =>
  `postgres://tester:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/postgres`

async function boot({ folder, data, run }, port) {
  port ??= await freePort()
  const configure = (line) => appendFileSync(join(data, 'postgresql.conf'), `${line}\n`)
  configure(`port = ${port}`)
  const start = () => run('pg_ctl', 'start', '-w', '-D', data, '-l', join(folder, 'log'))
  const stop = (mode = 'fast') => run('pg_ctl', 'stop', '-w', '-D', data, '-m', mode)
  const promote = () => run('pg_ctl', 'promote', '-w', '-D', data)
  const url = urlAt(port)

  /** Changes a setting of the running cluster, by a reload. */
  async function set(name, value) {
    configure(`${name} = '${value}'`)
    await run('pg_ctl', 'reload', '-D', data)
    await eventually(async () => (await sql(url, `show ${name}`))[0][name] === value)
  }

  await start()
  return { url, port, folder, data, start, stop, promote, set }
}

async function initialise() {
  const { data, run, put } = workplace()
  put('password', PASSWORD)
  // A linguistic collation, as most real databases have, which sorts names unlike SQLite.
  const locale = ['--locale=C.UTF-8', '--locale-provider=icu', '--icu-locale=en-US']
  const login = ['-U', 'tester', '--pwfile=password', '-A', 'scram-sha-256']
  await run('initdb', '-D', data, ...login, '-E', 'UTF8', ...locale, '--no-sync')
  return data
}

/** Copying is far quicker than initdb. So the clusters of one process share a system identifier. */
let template

/** A throwaway cluster on loopback. With `tls`, a certificate and key, it refuses plain text. */
export async function startCluster({ tls, method = 'scram-sha-256', socket = false } = {}) {
  const place = workplace()
  const { data, options, put } = place
  template ??= initialise()
  await promisify(execFile)('cp', ['-a', await template, data], options)
  appendFileSync(
    join(data, 'postgresql.conf'),
    `
    listen_addresses = '127.0.0.1'
    unix_socket_directories = '${socket ? place.folder : ''}'
    max_connections = 400
    ssl = ${tls ? 'on' : 'off'}
  `
  )
  if (tls) {
    put('data/server.crt', tls.cert)
    put('data/server.key', tls.key)
    put('data/pg_hba.conf', `hostssl all all 127.0.0.1/32 ${method}\n`)
  }
  return boot(place)
}

/** A streaming standby of a cluster. Once promoted, it waits for no standby of its own. */
export async function startStandby(primary, port) {
  const place = workplace()
  await place.run('pg_basebackup', '-d', primary.url, '-D', place.data, '-R', '-N', '-c', 'fast')
  appendFileSync(join(place.data, 'postgresql.conf'), "synchronous_standby_names = ''\n")
  return boot(place, port)
}

/** PgBouncer in front of a cluster, with stock settings but for those given. Gives its URL. */
export async function startPooler(t, cluster, mode, settings) {
  return (await startMovablePooler(t, cluster, mode, settings)).url
}

/** `pointAt` changes the server, while the clients stay connected. */
export async function startMovablePooler(t, cluster, mode, settings = []) {
  const [{ options, put }, port] = [workplace(), await freePort()]
  put('users', `"tester" "${PASSWORD}"\n`)
  const configure = (server) =>
    put(
      'pgbouncer.ini',
      [
        '[databases]',
        `* = host=127.0.0.1 port=${server.port}`,
        '[pgbouncer]',
        'listen_addr = 127.0.0.1',
        `listen_port = ${port}`,
        'unix_socket_dir =',
        'auth_type = scram-sha-256',
        'auth_file = users',
        `pool_mode = ${mode}`,
        ...settings,
        ''
      ].join('\n')
    )
  configure(cluster)
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const pooler = launch('pgbouncer', ['pgbouncer.ini'], { ...options, env })
  t.teardown(() => pooler.stop('SIGKILL'))
  await eventually(() => pooler.stderr.includes('process up'))

  const url = urlAt(port)
  async function pointAt(server) {
    configure(server)
    pooler.child.kill('SIGHUP')
    await eventually(async () => {
      const [reached] = await sql(url, 'select inet_server_port() as port')
      return reached.port === server.port
    })
  }
  return { url, pointAt }
}
