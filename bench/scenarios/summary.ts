// GET /fleet with a million users: cold, repeated, after changes, and for open consoles.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { FleetSummary } from '../../core/types.js'
import { daysAgo, numberedUser, seedNumbered } from '../numbered-fleet.js'
import { CLOCK_TICKS_A_SECOND, ROOT, type Server, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { asAdmin, timed } from '../requests.js'
import { onBothStores, withCluster } from '../stores.js'

const USERS = 1_000_000
const ROUNDS = 3
/** The pace of console/use-live.ts. */
const [REFRESH_MS, REST_PER_LOAD_TIME] = [5000, 10]
/** One renewal of what was seen falls within it. */
const WATCH_MS = 55_000

interface Direct {
  sql: (url: string, text: string) => Promise<Array<Record<string, string>>>
}

type Expected = Pick<FleetSummary, 'users' | 'banned'>

/** Each group is spread over all names, which is the costly case. */
function seed(groups: number, location: string | undefined): Promise<string> {
  const users = { group_name: `'site-' || (n % ${groups})` }
  const lastSeen = { seen_at: daysAgo(0.5), login_at: daysAgo(0.5), refused_at: "''" }
  return seedNumbered({ count: USERS, users, lastSeen }, location)
}

async function ask(server: Server, expected: Expected): Promise<number> {
  const { body, ms } = await timed<FleetSummary>(server, asAdmin('GET', '/fleet'))
  if (body.users !== expected.users || body.banned !== expected.banned) {
    throw new Error(`the summary has ${body.users} users, of which ${body.banned} are banned`)
  }
  return ms
}

async function start(database: string): Promise<Server> {
  const server = await startServer('product', database)
  // The first check of an admin's password is slow, and no part of a summary.
  await timed(server, asAdmin('GET', '/user?limit=1'))
  return server
}

async function timeCalls(label: string, server: Server): Promise<void> {
  const expected = { users: USERS, banned: 0 }
  const change = (path: string, where: object): Promise<unknown> => {
    return timed(server, asAdmin('POST', `/fleet/${path}`, { where }))
  }
  async function time(what: string, rounds: number, before?: () => unknown): Promise<void> {
    const times: number[] = []
    while (times.length < rounds) {
      await before?.()
      times.push(await ask(server, expected))
    }
    report(`${label}: ${what}`, `${spread(times)} ms`)
  }

  await time('the first call', 1)
  await time('repeated', ROUNDS)
  await time('after a ban', ROUNDS, () => {
    return change('ban', { users: [numberedUser(expected.banned++).user] })
  })
  await time('after a deletion', ROUNDS, () => {
    return change('delete', { users: [numberedUser(--expected.users).user] })
  })
  await time('after a ban of 100,000', 1, () => {
    expected.banned += 100_000
    return change('ban', { prefix: 'node-105' })
  })
}

/** Of PostgreSQL's processes, ended ones too. SQLite is part of the server. */
async function databaseClock(location: string | undefined): Promise<() => number> {
  if (location === undefined) return () => 0
  const { sql } = (await import(join(ROOT, 'test/support/database.js'))) as Direct
  // Autovacuum would do this, at some moment in the midst of the measuring.
  await sql(location, 'vacuum analyze')
  const [file] = await sql(location, "select pg_read_file('postmaster.pid') as text")
  const pid = parseInt(file?.text ?? '')
  const read = (path: string): string[] => {
    try {
      return readFileSync(`/proc/${path}`, 'utf8').trim().split(' ')
    } catch {
      // It has just ended, and its time is now its parent's.
      return []
    }
  }
  return () =>
    [...read(`${pid}/task/${pid}/children`), pid]
      .flatMap((each) => read(`${each}/stat`).slice(13, 17))
      .reduce((sum, ticks) => sum + Number(ticks) / CLOCK_TICKS_A_SECOND, 0)
}

/** Gives the times of all calls. The consoles were opened at different moments. */
async function watch(server: Server, consoles: number, expected: Expected): Promise<number[]> {
  const end = performance.now() + WATCH_MS
  const times: number[] = []
  async function poll(index: number): Promise<void> {
    for (let rest = (index * REFRESH_MS) / consoles; performance.now() + rest < end;) {
      await sleep(rest)
      const ms = await ask(server, expected)
      times.push(ms)
      rest = Math.max(REFRESH_MS, ms * REST_PER_LOAD_TIME)
    }
  }
  await Promise.all([sleep(WATCH_MS), ...Array.from({ length: consoles }, (_, at) => poll(at))])
  return times
}

async function compareConsoles(store: string, location?: string): Promise<void> {
  const expected = { users: USERS, banned: 0 }
  const database = await seed(200, location)
  const databaseSeconds = await databaseClock(location)
  for (const count of [1, 10]) {
    const server = await start(database)
    await ask(server, expected)
    const used = (): number => server.processorSeconds() + databaseSeconds()
    const before = used()
    const times = await watch(server, count, expected)
    const cost = `${spread([used() - before], 2)} s of processor in ${WATCH_MS / 1000} s`
    report(`${store}: ${count} open`, `${cost}, ${times.length} calls of ${spread(times)} ms`)
    await server.stop()
  }
}

export async function summary(): Promise<void> {
  for (const groups of [200, 30_000]) {
    await onBothStores(async (store, location) => {
      const server = await start(await seed(groups, location))
      await timeCalls(`${store}, ${spread([groups])} groups`, server)
      await server.stop()
    })
  }
}

/** Both stores at once, as each mostly waits. */
export async function consoles(): Promise<void> {
  const onPostgres = withCluster((url) => compareConsoles('PostgreSQL', url))
  await Promise.all([compareConsoles('SQLite'), onPostgres])
}
