import { execFile, execFileSync } from 'node:child_process'
import { appendFileSync, chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { scratchFolder } from './database.js'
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

async function boot({ folder, data, run }) {
  const port = await freePort()
  appendFileSync(join(data, 'postgresql.conf'), `port = ${port}\n`)
  const start = () => run('pg_ctl', 'start', '-w', '-D', data, '-l', join(folder, 'log'))
  const stop = (mode = 'fast') => run('pg_ctl', 'stop', '-w', '-D', data, '-m', mode)
  const promote = () => run('pg_ctl', 'promote', '-w', '-D', data)
  await start()
  return { url: urlAt(port), port, start, stop, promote }
}

/** A throwaway cluster on loopback. With `tls`, a certificate and key, it refuses plain text. */
export async function startCluster({ tls, method = 'scram-sha-256' } = {}) {
  const place = workplace()
  const { data, run, put } = place
  put('password', PASSWORD)
  // A linguistic collation, as most real databases have, which sorts names unlike SQLite.
  const locale = ['--locale=C.UTF-8', '--locale-provider=icu', '--icu-locale=en-US']
  const login = ['-U', 'tester', '--pwfile=password', '-A', 'scram-sha-256']
  await run('initdb', '-D', data, ...login, '-E', 'UTF8', ...locale, '--no-sync')
  appendFileSync(
    join(data, 'postgresql.conf'),
    `
    listen_addresses = '127.0.0.1'
    unix_socket_directories = ''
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

/** A streaming standby of a cluster. */
export async function startStandby(primary) {
  const place = workplace()
  await place.run('pg_basebackup', '-d', primary.url, '-D', place.data, '-R', '-N', '-c', 'fast')
  return boot(place)
}

/** PgBouncer in front of a cluster, with its stock settings but for the mode. Gives its URL. */
export async function startPooler(t, cluster, mode) {
  const [{ options, put }, port] = [workplace(), await freePort()]
  put('users', `"tester" "${PASSWORD}"\n`)
  put(
    'pgbouncer.ini',
    [
      '[databases]',
      `* = host=127.0.0.1 port=${cluster.port}`,
      '[pgbouncer]',
      'listen_addr = 127.0.0.1',
      `listen_port = ${port}`,
      'unix_socket_dir =',
      'auth_type = scram-sha-256',
      'auth_file = users',
      `pool_mode = ${mode}`,
      ''
    ].join('\n')
  )
  const env = { PATH: `${process.env.PATH}:/usr/sbin` }
  const pooler = launch('pgbouncer', ['pgbouncer.ini'], { ...options, env })
  t.teardown(() => pooler.stop('SIGKILL'))
  await eventually(() => pooler.stderr.includes('process up'))
  return urlAt(port)
}
