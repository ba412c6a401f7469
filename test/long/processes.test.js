import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { selfSignedPair } from '../support/certificates.js'
import { basic, createClient, userPath } from '../support/client.js'
import { freshDatabase, freshSqlite, POSTGRES_URL } from '../support/database.js'
import { eventually, times } from '../support/host.js'
import { isRunning, LIMIT_MS, startProcesses } from '../support/processes.js'
import { fleetAuthCommand, generatedAdmin, usualSettings } from '../support/server.js'
import { CREATE_HEAD, rawConnection } from '../support/sockets.js'
import { agentsOf, beginStampede, stampedeLog } from '../support/stampede.js'

const LOGINS = 'fleet_auth_logins_total{outcome="ok"}'

async function newAgent(client) {
  const { 'user-name': user, password } = await client.create()
  return { user, password }
}

/** A ticket from each worker is shown to each. */
async function resumptions(server, options) {
  const connect = async (more) => {
    return (await rawConnection(server, { maxVersion: 'TLSv1.2', ...options, ...more })).socket
  }
  const results = []
  for (const first of await server.onEach(connect)) {
    const later = await server.onEach(() => connect({ session: first.getSession() }))
    results.push(...later.map((socket) => socket.isSessionReused()))
    for (const socket of [first, ...later]) socket.destroy()
  }
  return results
}

t.test('a first run with two processes', async (t) => {
  const server = await startProcesses(t, {}, { bare: true })
  const admin = generatedAdmin(server.cwd)
  const clients = await server.clients({ admin })
  const agent = await newAgent(clients[0])
  const statusesOf = async (account, options) => {
    const ask = (client) => client.call('GET', userPath(agent.user), { auth: basic(account) })
    const replies = await Promise.all((await server.clients(options)).map(ask))
    return replies.map(({ status }) => status)
  }

  await t.test('tells of its start once', async (t) => {
    t.equal(server.workers().length, 2)
    t.equal(server.run.stderr.match(/is listening on/g).length, 1)
    t.equal(server.lines('listening').length, 1)
    const generated = server.lines('generated').map(({ what }) => what)
    t.strictSame(generated, [...new Set(generated)])
    t.ok(generated.includes('signing secret') && generated.includes('database'))
  })

  await t.test('spreads connections that stay open', async (t) => {
    const client = createClient(server.url, { ca: server.ca })
    t.teardown(client.close)
    await times(200, () => client.token(agent))
    await eventually(() => server.lines('login').length === 200)
    const logins = server.lines('login')
    t.strictSame(new Set(logins.map(({ worker }) => worker)), new Set(server.workers()))
    t.strictSame(new Set(logins.map(({ pid }) => pid)), new Set([server.run.child.pid]))
  })

  await t.test('keeps lines whole through a full pipe', async (t) => {
    server.run.child.stdout.pause()
    await Promise.all(clients.map((client) => times(1000, () => client.token(agent))))
    server.run.child.stdout.resume()
    await eventually(() => server.lines('login').length >= 2200)
    t.equal(server.lines('login').length, 2200)
  })

  await t.test('sums the counters, and counts the fleet once', async (t) => {
    let metrics
    await eventually(async () => {
      metrics = await server.metrics()
      return metrics[LOGINS] >= 2200 && 'fleet_auth_users_banned{group=""}' in metrics
    }, LIMIT_MS)
    const users = Object.entries(metrics).filter(([name]) => name.startsWith('fleet_auth_users{'))
    t.equal(metrics[LOGINS], 2200)
    t.equal(
      users.reduce((sum, [, count]) => sum + count, 0),
      1
    )
    t.equal(
      metrics.fleet_auth_certificate_expiry_timestamp_seconds,
      Date.parse(new X509Certificate(server.ca).validTo) / 1000
    )
    t.equal(metrics.fleet_auth_outage_grace_active, 0)
  })

  const successor = { user: 'ann', password: 'the second password' }
  const adminsFile = join(server.cwd, 'data/admins')
  const pair = await selfSignedPair('another')

  await t.test('reloads every process, and says so once', async (t) => {
    t.strictSame(await resumptions(server), [true, true, true, true])
    writeFileSync(adminsFile, `${successor.user}:${successor.password}\n`)
    server.run.child.kill('SIGHUP')
    await eventually(() => server.lines('reloaded').length >= 2)
    t.strictSame(await statusesOf(successor), [200, 200])
    t.strictSame(await statusesOf(admin), [401, 401])
    t.strictSame(
      server.lines('reloaded').map(({ what }) => what),
      ['admins', 'certificate']
    )
  })

  await t.test('follows the files of the certificate', async (t) => {
    writeFileSync(join(server.cwd, 'certs/key.pem'), pair.key)
    writeFileSync(server.certFile, pair.cert)
    await eventually(() => server.lines('reloaded').length >= 3)
    t.strictSame(await statusesOf(successor, { ca: pair.cert }), [200, 200])
  })

  await t.test('gives a replacement what its sibling has, whatever the files say', async (t) => {
    const token = await clients[0].token(agent)
    await eventually(async () => (await server.metrics())[LOGINS] === 2201, LIMIT_MS)
    for (const file of [adminsFile, server.certFile, join(server.cwd, 'data/jwt-secret')]) {
      writeFileSync(file, 'spoilt')
    }
    const [victim] = server.workers()
    await server.replace(victim)
    t.match(server.lines('process ended'), [{ worker: victim, how: 'SIGKILL', pauseMs: 0 }])
    t.strictSame(await statusesOf(successor, { ca: pair.cert }), [200, 200])
    t.strictSame(await resumptions(server, { ca: pair.cert }), [true, true, true, true])
    for (const client of await server.clients({ ca: pair.cert })) {
      t.equal((await client.check(token)).status, 200)
    }
    t.equal((await server.metrics())[LOGINS], 2201, 'no counter falls')
  })

  await t.test('keeps its port when all workers die at once', async (t) => {
    await server.replace(...server.workers())
    t.strictSame(await statusesOf(successor, { ca: pair.cert }), [200, 200])
    t.equal((await server.metrics())[LOGINS], 2201)
  })

  await t.test('leaves no worker behind when it is killed', async (t) => {
    const workers = server.workers()
    t.equal(workers.filter(isRunning).length, 2)
    await server.stop('SIGKILL')
    await eventually(() => !workers.some(isRunning), LIMIT_MS)
  })
})

const STORES = { SQLite: freshSqlite, ...(POSTGRES_URL && { PostgreSQL: freshDatabase }) }

for (const [store, fresh] of Object.entries(STORES)) {
  t.test(`two processes on ${store}`, async (t) => {
    const server = await startProcesses(t, { DATABASE_URL: await fresh(), HOST: '127.0.0.1' })
    const clients = await server.clients({ servername: 'localhost' })

    await t.test('refuse a token once the call to ban has returned', async (t) => {
      for (let round = 0; round < 6; round++) {
        const [one, other] = round % 2 === 0 ? clients : clients.toReversed()
        const agent = await newAgent(one)
        const token = await other.token(agent)
        t.equal((await other.check(token)).status, 200)
        t.equal((await one.admin('PATCH', userPath(agent.user), { active: false })).status, 204)
        t.equal((await other.check(token)).status, 401)
      }
    })

    await t.test('see a stampede, and let everybody in after it', async (t) => {
      const agent = await newAgent(clients[0])
      await beginStampede(server)
      const { gotIn } = await agentsOf(server).queue(Array(100).fill(agent), 20, LIMIT_MS)
      t.equal(gotIn, 100)
      const count = (word) => stampedeLog(server).filter((said) => said === word).length
      await eventually(() => count('ended') === count('began'), LIMIT_MS)
    })

    await t.test('finish their requests when every process gets the signal', async (t) => {
      const workers = server.workers()
      const connections = await server.onEach(async () => {
        const connection = await rawConnection(server, {
          host: '127.0.0.1',
          servername: 'localhost'
        })
        connection.socket.write(CREATE_HEAD.replace('\r\n', '\r\nExpect: 100-continue\r\n'))
        await once(connection.socket, 'data')
        return connection
      })
      const creations = () =>
        server.lines('change').filter(({ action }) => action === 'user.create')
      const earlier = creations().length
      // As by Ctrl-C, or by systemd.
      const signal = store === 'SQLite' ? 'SIGINT' : 'SIGTERM'
      for (const pid of [server.run.child.pid, ...workers]) process.kill(pid, signal)
      await eventually(() => server.lines('stopping').length > 0)
      for (const { socket } of connections) socket.write('{}')
      for (const { closed } of connections) t.match(await closed, /HTTP\/1.1 200/)

      t.equal((await server.run.exited).code, 0)
      t.strictSame(workers.filter(isRunning), [])
      t.equal(server.lines('stopping').length, 1)
      t.strictSame(server.lines('process ended'), [])
      t.equal(creations().length, earlier + connections.length, 'the last lines are kept')
    })
  })
}

t.test('a worker that keeps dying is replaced after a pause', async (t) => {
  const DATABASE_URL = freshSqlite()
  const server = await startProcesses(t, { DATABASE_URL, JWT_SECRET: 'x'.repeat(64) + ' ' })
  const warnings = () => server.logs().filter(({ option }) => option === 'JWT_SECRET')
  const [victim, survivor] = server.workers()
  await server.replace(victim)
  await server.replace(...server.workers().filter((pid) => pid !== survivor))
  t.match(server.lines('process ended'), [{ pauseMs: 0 }, { pauseMs: 500 }])
  t.equal(warnings().length, 1, 'the warning about the secret is not repeated')

  await t.test('and a start that fails says what one process says', async (t) => {
    for (const fault of [{ PORT: String(server.port) }, { JWT_TTL: 'soon' }]) {
      const start = async (SERVER_PROCESSES) => {
        const env = await usualSettings({ ...fault, DATABASE_URL, SERVER_PROCESSES })
        const { code, stderr } = await fleetAuthCommand(['serve'], { env })
        return { code, stderr }
      }
      const [one, two] = await Promise.all([start('1'), start('2')])
      t.match(one, { code: 1, stderr: /^fleet-auth: (PORT|JWT_TTL) .*\n$/ })
      t.strictSame(two, one)
    }
  })
  t.equal((await server.stop()).code, 0)
})
