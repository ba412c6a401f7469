// A checker reaches the healthy replica or worker, behind the balancers of the guide.
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { makeApiKey } from '../support/api-keys.js'
import { createClient } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { guideBlock } from '../support/guides.js'
import { eventually, times } from '../support/host.js'
import { graceBegins, introduce, newAgent, startChecker } from '../support/outage.js'
import { startCluster } from '../support/postgres.js'
import { startProcesses } from '../support/processes.js'
import { startRelay } from '../support/relay.js'
import { freePort, startServer } from '../support/server.js'
import { PROXIES } from './recipes.js'
import { startPeer } from './support.js'

const cluster = await startCluster()
t.teardown(() => cluster.stop('immediate'))
const CERTS_DIR = scratchFolder()
const usual = { HOST: '127.0.0.1', CERTS_DIR, DATABASE_URL: cluster.url }
const admin = await startServer(t, usual)
const ca = readFileSync(join(CERTS_DIR, 'ca.pem'))
const { key: apiKey } = await makeApiKey(admin, 'checker')

const agent = await newAgent(admin)

const settingsOf = (language, [one, two]) =>
  guideBlock('running-replicas', language)
    .replaceAll('10.0.0.1:4003', `127.0.0.1:${one.port}`)
    .replaceAll('10.0.0.2:4003', `127.0.0.1:${two.port}`)
    .replaceAll('/etc/fleet-auth', CERTS_DIR)

const BALANCERS = {
  'HAProxy in TCP mode': {
    async start(t, port, bad, good) {
      const folder = scratchFolder()
      const [file, socket] = [join(folder, 'haproxy.cfg'), join(folder, 'admin')]
      const settings = settingsOf('haproxy', [bad, good]).replace(':4003', `127.0.0.1:${port}`)
      writeFileSync(file, `global\n  stats socket ${socket} level admin\n${settings}`)
      const peer = await startPeer(t, port, 'haproxy', ['-db', '-f', file])
      t.teardown(() => peer.stop('SIGKILL'))
      const setGood = (state) =>
        text(connect(socket).end(`set server fleet-auth/two state ${state}\n`))
      // So that all of the checker's connections are made to the replica that will go bad.
      await setGood('drain')
      return () => setGood('ready')
    }
  },
  nginx: {
    env: { TLS: 'off', TRUST_PROXY: '127.0.0.1' },
    async start(t, port, bad, good) {
      const settings = settingsOf('nginx', [bad, good]).replace('listen 4003', 'listen 8443')
      await PROXIES.nginx.run(t, settings, scratchFolder(), port)
    }
  }
}

const nowhere = `postgres://127.0.0.1:${await freePort()}`
const FAULTS = {
  hangs: { begin: ({ run }) => run.child.kill('SIGSTOP') },
  'has lost its database': { begin: (_, relay) => relay.redirect(nowhere) },
  'is in its own grace': {
    env: { OUTAGE_GRACE: '2m' },
    async begin(replica, relay) {
      relay.redirect(nowhere)
      await graceBegins(replica)
    }
  }
}

/** With a grace, a checker that stayed with the bad replica would let the banned tokens pass. */
async function expectRightAnswers(t, { url, beginFault }) {
  const checker = startChecker(t, { url, ca, apiKey, outageGrace: '2m' })
  const [good, stranger, ...banned] = await times(5, () => newAgent(admin))
  await introduce(checker, good, ...banned)
  // These take several calls at once, which leave as many connections open.
  await times(200, (index) => checker.check(`${index}`.padEnd(8000, 'x')))
  await beginFault()
  const statuses = []
  for (const { user, token } of banned) {
    await admin.admin('POST', '/blacklist/user', { user })
    statuses.push((await checker.check(token)).status, (await checker.check(good.token)).status)
  }
  statuses.push((await checker.check(stranger.token)).status)
  t.strictSame(statuses, [401, 200, 401, 200, 401, 200, 200])
}

for (const [name, balancer] of Object.entries(BALANCERS)) {
  t.test(name, async (t) => {
    const good = balancer.env ? await startServer(t, { ...usual, ...balancer.env }) : admin
    for (const [what, fault] of Object.entries(FAULTS)) {
      await t.test(`a replica that ${what} costs no check, and hides no ban`, async (t) => {
        const [relay, port] = [await startRelay(t, cluster.url), await freePort()]
        const env = { ...usual, ...balancer.env, ...fault.env, DATABASE_URL: relay.url }
        const bad = await startServer(t, env)
        const admitGood = await balancer.start(t, port, bad, good)
        const url = `https://127.0.0.1:${port}`
        await expectRightAnswers(t, {
          url,
          async beginFault() {
            await admitGood?.()
            await fault.begin(bad, relay)
          }
        })
        const api = createClient(url, { ca, keepAlive: false })
        await bad.stop('SIGKILL')
        const login = () => api.login(agent).catch(() => ({}))
        await eventually(async () => (await login()).status === 200)
      })
    }
  })
}

t.test('a worker that hangs costs no check, and hides no ban', async (t) => {
  const server = await startProcesses(t, usual)
  const [first, second] = server.workers()
  // All of the checker's connections are made to the first.
  process.kill(second, 'SIGSTOP')
  try {
    await expectRightAnswers(t, {
      url: server.url,
      beginFault() {
        process.kill(second, 'SIGCONT')
        process.kill(first, 'SIGSTOP')
      }
    })
  } finally {
    for (const worker of server.workers()) process.kill(worker, 'SIGCONT')
  }
})
