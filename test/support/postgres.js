import { execFile, execFileSync } from 'node:child_process'
import { appendFileSync, chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { scratchFolder } from './database.js'
import { freePort } from './server.js'

const DEBIAN_HOME = '/usr/lib/postgresql'
const PASSWORD = 'p@ss word/#'

function program (name) {
  const newest = existsSync(DEBIAN_HOME) ? readdirSync(DEBIAN_HOME).sort((one, other) => other - one)[0] : undefined
  return newest === undefined ? name : join(DEBIAN_HOME, newest, 'bin', name)
}

/** PostgreSQL refuses to run as root. */
function owner () {
  if (process.getuid() !== 0) return {}
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres']))
  return { uid: id('-u'), gid: id('-g') }
}

/** A throwaway cluster on loopback. `tls` is a certificate and key, and makes it refuse plain connections. */
export async function startCluster ({ tls } = {}) {
  const [folder, port, ids] = [scratchFolder(), await freePort(), owner()]
  const data = join(folder, 'data')
  const run = (name, ...args) => promisify(execFile)(program(name), args, { ...ids, cwd: folder, env: { PATH: process.env.PATH } })
  function put (path, content) {
    writeFileSync(path, content, { mode: 0o600 })
    if (ids.uid) chownSync(path, ids.uid, ids.gid)
  }

  if (ids.uid) chownSync(folder, ids.uid, ids.gid)
  put(join(folder, 'password'), PASSWORD)
  // A linguistic collation, as most real databases have, which sorts names unlike SQLite.
  await run('initdb', '-D', data, '-U', 'tester', '--pwfile=password', '-A', 'scram-sha-256', '-E', 'UTF8', '--locale=C.UTF-8', '--locale-provider=icu', '--icu-locale=en-US', '--no-sync')
  appendFileSync(join(data, 'postgresql.conf'), `port = ${port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\nmax_connections = 400\nssl = ${tls ? 'on' : 'off'}\n`)
  if (tls) {
    put(join(data, 'server.crt'), tls.cert)
    put(join(data, 'server.key'), tls.key)
    put(join(data, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 scram-sha-256\n')
  }

  const start = () => run('pg_ctl', 'start', '-w', '-D', data, '-l', join(folder, 'log'))
  const stop = (mode = 'fast') => run('pg_ctl', 'stop', '-w', '-D', data, '-m', mode)
  await start()
  return { url: `postgres://tester:${encodeURIComponent(PASSWORD)}@127.0.0.1:${port}/postgres`, start, stop }
}
