// What a fleet of running agents needs: cores, memory, disk, and time to come back after an outage.
import { randomBytes, randomInt } from 'node:crypto'
import { statSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import Fastify from 'fastify'
import { isoTime } from '../../core/clock.js'
import { readOptions } from '../../core/options/config.js'
import jwt from '../../plugins/jwt.js'
import { CURRENT_MARK, daysAgo, numberedUser, seedNumbered } from '../numbered-fleet.js'
import { ROOT, type Server, startServer } from '../processes.js'
import { type Machine, recordDay, replay } from '../recorded-day.js'
import { report, spread } from '../report.js'
import { login, sendAll } from '../requests.js'
import type { RecordedCall } from '../servers/record-day.js'
import { sql } from '../stores.js'
import { checkEachOnce } from '../wrk.js'

const DAY_SECONDS = 24 * 3600
/** About half of what one core takes. A fleet that makes more calls is replayed in part. */
const MOST_CALLS_A_SECOND = 400
const REPLAY_SECONDS = 30
const WARM_UP_CALLS = 2000
const RETURNING = 3000
/** The default CACHE_SIZE, which is how many users the server remembers for logins. */
const REMEMBERED_LOGINS = 50_000
const CHECKS_IN_A_FILE = 50_000
const STORE_LIMIT_MS = 300_000
/** More than the eight minutes in which further checks of a user are not stored. */
const SKIP_MS = 10 * 60_000
/** Added to each user's number, for a token version of its own and of the usual length. */
const TOKEN_VERSION_BASE = 10 ** 15

/** Machines that joined with one key, and have been running. */
function seed(count: number): Promise<string> {
  const generation = `'' || (${TOKEN_VERSION_BASE} + n)`
  const users = { generation, group_name: "'site-' || (n % 200)", joined_with: "'0123456789ab'" }
  const times = [
    'seen_at',
    'login_at',
    'agent_at',
    'agent_known_at',
    'instance_since',
    'instance_at'
  ]
  const lastSeen = {
    ...Object.fromEntries(times.map((column) => [column, daysAgo(0.02)])),
    login_address: "'192.0.2.1'",
    login_mark: CURRENT_MARK,
    refused_at: "''",
    agent_version: "'0.3.0'",
    agent_cas: "'9b1e44c07a2d53f8'",
    instance: "'5f0c2a9e71d4b836'"
  }
  return seedNumbered({ count, users, lastSeen })
}

/** In random order, with tokens from the product's own signer, as logins would take minutes. */
async function runningMachines(count: number, secret: string): Promise<Machine[]> {
  const signer = Fastify()
  await signer.register(jwt, readOptions({ secret, database: ':memory:', routes: [] }))
  const usual = { agentId: 'node', scope: undefined, until: undefined }
  const machines: Machine[] = []
  for (let number = 0; number < count; number++) {
    const { user, password } = numberedUser(number)
    const own = {
      user,
      group: `site-${number % 200}`,
      tokenVersion: String(TOKEN_VERSION_BASE + number)
    }
    const { token } = signer.fleetJwt.issue({ ...usual, ...own, at: Date.now() })
    const place = randomInt(number + 1)
    machines[number] = machines[place] as Machine
    machines[place] = { user, password, token }
  }
  return machines
}

function describe(calls: RecordedCall[]): string {
  const counts = new Map<string, number>()
  for (const { path } of calls) counts.set(path, (counts.get(path) ?? 0) + 1)
  const resumed = calls.filter(({ wasResumed }) => wasResumed).length
  return `${[...counts].map(([path, count]) => `${count} ${path}`).join(', ')}; ${resumed} resumed`
}

/** The server's processor for some work, until the database shows that its users were seen. */
async function processorFor(
  server: Server,
  database: string,
  since: number,
  work: () => Promise<Set<string>>
): Promise<number> {
  const usedBefore = server.processorSeconds()
  const { size } = await work()
  const deadline = performance.now() + STORE_LIMIT_MS
  const query = `select count(*) as users from fleet_auth_sightings
    where seen_at >= '${isoTime(since)}'`
  while (Number((await sql(database, query))[0]?.users) < size) {
    if (performance.now() > deadline) throw new Error('the server did not store who was seen')
    await sleep(200)
  }
  return server.processorSeconds() - usedBefore
}

export async function day(count: number): Promise<void> {
  const JWT_SECRET = randomBytes(32).toString('hex')
  const [database, machines] = await Promise.all([seed(count), runningMachines(count, JWT_SECRET)])
  const sample = (size: number): Machine[] =>
    Array.from({ length: size }, () => machines[randomInt(machines.length)] as Machine)
  const NODE_OPTIONS = `--import "${join(ROOT, 'dist/bench/servers/skip-time.js')}"`
  const server = await startServer('product', database, {
    JWT_SECRET,
    NODE_OPTIONS,
    SKIP_MS: String(SKIP_MS)
  })
  report('Database, without an audit log', `${spread([statSync(database).size / 1e6], 1)} MB`)

  const calls = await recordDay(server, numberedUser(0))
  const logins = calls.filter(({ method }) => method === 'POST')
  const needed = (count * calls.length) / DAY_SECONDS
  report("One agent's day", describe(calls))
  report('Fleet-Check-Every', logins.at(-1)?.checkEvery ?? 'not sent')

  // As after a restart, the server remembers none of these, nor their TLS sessions.
  const returning = machines.slice(0, RETURNING)
  const forReturn = await processorFor(server, database, Date.now(), () =>
    replay(
      server,
      logins.slice(0, 1).map((call) => ({ ...call, wasResumed: false })),
      returning,
      Infinity
    )
  )
  const forAll = spread([(forReturn * count) / returning.length], 1)
  report(
    `All log in after an outage, scaled from ${spread([returning.length])}`,
    `${forAll} s of processor`
  )

  await sendAll(server, machines.slice(0, REMEMBERED_LOGINS).map(login))
  for (let first = 0; first < machines.length; first += CHECKS_IN_A_FILE) {
    await checkEachOnce(
      server,
      machines.slice(first, first + CHECKS_IN_A_FILE).map(({ token }) => token)
    )
  }

  /** The server's clock moves on first, so that it stores each user as seen once more. */
  let skippedMs = 0
  async function replayLater(callers: Machine[], perSecond: number): Promise<number> {
    process.kill(server.pid, 'SIGUSR2')
    skippedMs += SKIP_MS
    await sleep(1000)
    // What was stored before the skip is minutes older than this.
    const since = Date.now() + skippedMs - 60_000
    return processorFor(server, database, since, () => replay(server, calls, callers, perSecond))
  }
  await replayLater(sample(WARM_UP_CALLS), MOST_CALLS_A_SECOND)

  const rate = Math.min(needed, MOST_CALLS_A_SECOND)
  const callers = sample(Math.round(rate * REPLAY_SECONDS))
  const began = performance.now()
  const perCall = (await replayLater(callers, rate)) / callers.length
  const took = spread([(performance.now() - began) / 1000])
  const cores = 2 * perCall * needed
  report('The fleet makes', `${spread([needed])} calls a second`)
  report(
    `Replayed: ${REPLAY_SECONDS} s of ${spread([(100 * rate) / needed])}% of them`,
    `done and stored in ${took} s`
  )
  report('Processor for each call', `${spread([1000 * perCall], 2)} ms`)
  report('Cores, with half of each spare', spread([cores], 2))
  report('Machines for each such core', spread([count / cores]))
  report('Most resident memory', `${spread([server.memory('VmHWM')])} MB`)
  await server.stop()
}
