import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { freshSqlite, scratchFolder } from '../support/database.js'
import { times } from '../support/host.js'
import { COMMAND, startServer } from '../support/server.js'
import { agentsOf } from '../support/stampede.js'

const AGENTS = 4000
/** Several times what the server needs. One that shakes hands in order never gets there. */
const LIMIT_MS = 150_000

/** A large RSA key makes a handshake cost the server far more than the client. */
function costlyCertificate() {
  const folder = scratchFolder()
  const [TLS_CERT_FILE, TLS_KEY_FILE] = [join(folder, 'cert.pem'), join(folder, 'key.pem')]
  const request = 'req -x509 -newkey rsa:4096 -nodes -days 90 -subj /CN=localhost'.split(' ')
  const names = ['-addext', 'subjectAltName=DNS:localhost']
  const files = ['-out', TLS_CERT_FILE, '-keyout', TLS_KEY_FILE]
  execFileSync('openssl', [...request, ...names, ...files], { stdio: 'ignore' })
  return { TLS_CERT_FILE, TLS_KEY_FILE }
}

const settings = { ...costlyCertificate(), DATABASE_URL: freshSqlite(), LOG_LEVEL: 'error' }
const server = await startServer(t, settings, {
  command: [process.execPath, COMMAND],
  maxSockets: 16
})
const users = await times(AGENTS, async () => {
  const { 'user-name': user, password } = await server.create()
  return { user, password }
})
const agents = agentsOf(server)

t.test('impatient agents that offer many times what the server takes all get in', async (t) => {
  const token = await server.token(users[0])
  const stampede = agents.stampede(users, LIMIT_MS)
  const statuses = new Set()
  while ((await Promise.race([stampede, 'busy'])) === 'busy') {
    statuses.add((await server.check(token)).status)
    await sleep(50)
  }
  t.equal((await stampede).gotIn, AGENTS)
  t.strictSame([...statuses], [200], 'a connected agent is served meanwhile')
})

t.test('a burst of patient agents loses nobody', async (t) => {
  const { gotIn } = await agents.queue(users, AGENTS, LIMIT_MS)
  t.equal(gotIn, AGENTS)
})
