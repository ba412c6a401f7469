// Prometheus remote-writes with the agent's token file, through all that an operator may do.
//
// libfaketime sets the clocks of the agent and of the server. It cannot reach Prometheus, which as
// a Go program does not ask the C library for the time. Prometheus only copies the token.
import { once } from 'node:events'
import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import t from 'tap'
import { claimsOf, createClient, userPath } from '../support/client.js'
import { scratchFolder } from '../support/database.js'
import { guideBlock } from '../support/guides.js'
import { eventually } from '../support/host.js'
import { fetchAgent, newMachine } from '../support/machine.js'
import { startServerHere } from '../support/server-here.js'
import { freePort, startServer } from '../support/server.js'
import { program, startPeer, succeed } from './support.js'

const HOUR_S = 3600
const PATIENCE_MS = 60_000
const until = (condition) => eventually(condition, PATIENCE_MS)

const libfaketime = await succeed(program('faketime'), ['-m', 'now', 'printenv', 'LD_PRELOAD'])

/** The time of day for the processes that get its `env`. Their timers run as ever. */
function fakeClock(hours) {
  const file = join(scratchFolder(), 'offset')
  function advance(more) {
    hours += more
    writeFileSync(`${file}.new`, `${hours < 0 ? '' : '+'}${hours}h`)
    renameSync(`${file}.new`, file)
  }
  advance(0)
  const env = {
    LD_PRELOAD: libfaketime.trim(),
    FAKETIME_TIMESTAMP_FILE: file,
    FAKETIME_CACHE_DURATION: 1,
    FAKETIME_DONT_FAKE_MONOTONIC: 1,
    NO_FAKE_STAT: 1
  }
  return { env, advance }
}

/** Takes remote writes, and asks the server about each. `writes` has the verdicts. */
async function startReceiver(t, api) {
  const writes = []
  const receiver = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray())
    const { status, headers } = await api
      .call('GET', '/verify/', { auth: request.headers.authorization })
      .catch(() => ({ status: 503, headers: {} }))
    if (body.includes('__name__')) {
      writes.push({ status, user: headers['x-auth-user'], group: headers['x-auth-group'] })
    }
    response.writeHead(status).end()
  })
  await once(receiver.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => receiver.close().closeAllConnections())
  return { writes, url: `http://127.0.0.1:${receiver.address().port}` }
}

/** It scrapes the receiver in vain, which makes a few samples a second at little cost. */
async function startPrometheus(t, { stateDir }, receiver) {
  const [folder, port] = [scratchFolder(), await freePort()]
  const remoteWrite = guideBlock('sending-data-from-a-machine', 'yaml')
    .replace('https://metrics.example.com', receiver.url)
    .replace('/run/fleet-agent', stateDir)
  const rest = `    queue_config: { batch_send_deadline: 200ms, max_backoff: 500ms }
scrape_configs:
  - job_name: nothing
    scrape_interval: 500ms
    static_configs: [{ targets: ['127.0.0.1:${new URL(receiver.url).port}'] }]
`
  writeFileSync(join(folder, 'prometheus.yml'), remoteWrite + rest)
  const flags = [
    `--config.file=${folder}/prometheus.yml`,
    `--storage.tsdb.path=${folder}/data`,
    `--web.listen-address=127.0.0.1:${port}`,
    '--storage.remote.flush-deadline=1s'
  ]
  return startPeer(t, port, 'prometheus', flags)
}

const nextCerts = join((await startServerHere(t)).cwd, 'certs')
const caIn = (folder) => readFileSync(join(folder, 'ca.pem'), 'utf8')

async function writesThroughEverything(t, hoursOff) {
  const [serverClock, machineClock] = [fakeClock(0), fakeClock(hoursOff)]
  const settings = { ...serverClock.env, PORT: await freePort() }
  let server = await startServer(t, settings)
  const { cwd, database } = server
  const certs = join(cwd, 'certs')
  const api = createClient(server.url, { ca: [caIn(certs), caIn(nextCerts)], keepAlive: false })

  const machine = await newMachine(server, { group: 'berlin' })
  const clockRun = await machine.node(['-p', 'Date.now()'], machineClock.env).exited
  t.equal(Math.round((clockRun.stdout - Date.now()) / 1000 / HOUR_S) || 0, hoursOff, 'the clock')
  const flags = ['--check-every', '1s', '--rotate-every', '1d']
  const agent = machine.node([await fetchAgent(server), 'run', ...flags], machineClock.env)
  t.teardown(() => agent.stop())
  t.teardown(() => t.passing() || console.error(agent.stdout, agent.stderr))
  await until(() => machine.read('token'))
  const first = machine.credentials()
  const receiver = await startReceiver(t, api)
  const prometheus = await startPrometheus(t, machine, receiver)

  async function sees(wanted, label) {
    const from = receiver.writes.length
    const isWanted = (write) => Object.keys(wanted).every((key) => write[key] === wanted[key])
    const twice = () => receiver.writes.slice(from).filter(isWanted).length >= 2
    await t.resolves(until(twice), label)
  }
  const writesAs = (group, label) => sees({ status: 200, user: first.user, group }, label)
  const change = (fields) => api.admin('PATCH', userPath(first.user), fields)
  const pass = (hours) => [serverClock, machineClock].forEach((clock) => clock.advance(hours))
  async function restart(env, meanwhile) {
    await server.stop()
    await meanwhile?.()
    server = await startServer(t, { ...settings, DATABASE_URL: database, ...env }, { cwd })
  }

  await writesAs('berlin', 'at first')
  const token = machine.read('token')
  await writesAs('berlin', 'and on')
  t.equal(machine.read('token'), token, 'a good token is kept, whatever the clock says of it')

  await change({ active: false })
  await sees({ status: 401 }, 'a ban stops the writes')
  await change({ active: true })
  await writesAs('berlin', 'after its lifting')

  await change({ group: 'paris' })
  await writesAs('paris', 'after a change of group')

  const announcing = { TLS_NEXT_CA_FILE: join(nextCerts, 'ca.pem') }
  await restart(announcing, () => sees({ status: 503 }, 'the server is away'))
  await writesAs('paris', 'after a restart')

  pass(48)
  await until(() => machine.credentials().password !== first.password)
  await until(() => machine.read('ca.pem').includes(caIn(nextCerts).trim()))
  await writesAs('paris', 'two days on, with a new password')
  const { iat } = claimsOf(machine.read('token'))
  pass(2)
  await until(async () => (await api.login(first)).status === 401)
  await until(() => claimsOf(machine.read('token')).iat > iat + HOUR_S)
  await writesAs('paris', 'once the old password has ended')

  await restart({}, () => {
    rmSync(certs, { recursive: true })
    cpSync(nextCerts, certs, { recursive: true })
  })
  t.equal(server.ca.toString(), readFileSync(join(nextCerts, 'cert.pem'), 'utf8'), 'swapped')
  // This ends the token, so the agent has to log in under the new CA.
  await change({ group: 'rome' })
  await writesAs('rome', 'after a change of CA')

  t.strictSame([agent.ended, prometheus.ended], [false, false], 'neither was started again')
  const joins = await api.admin('GET', '/user')
  t.match(joins.body, { length: 1, 0: { user: first.user } }, 'one user throughout')
}

t.jobs = 3
for (const [clock, hours] of Object.entries({ right: 0, '5 h ahead': 5, '5 h behind': -5 })) {
  t.test(`Prometheus writes untouched, with the agent's clock ${clock}`, (t) =>
    writesThroughEverything(t, hours)
  )
}
