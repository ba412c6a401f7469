import { setTimeout as sleep } from 'node:timers/promises'
import { generatedUsers, seed } from '../fleets.js'
import { type Server, startServer } from '../processes.js'
import { report, spread } from '../report.js'
import { asAdmin, check, login, sendAll, tokensFrom } from '../requests.js'
import { onBothStores } from '../stores.js'

interface Told {
  count: number
  lastUser: string
  lastAtMs: number
}

const WATCHERS = 50_000
const SINGLE_BANS = 20
const MASS_BAN = 10_000
const SETTLE_MS = 3000
const IDLE_MS = 5000
/** Spreads the bans over the watchers' tick. */
const MAX_PAUSE_MS = 200

async function ask<Reply>(host: Server, path: string): Promise<Reply> {
  const [text = ''] = await sendAll(host, [{ method: 'GET', path, headers: {} }])
  return JSON.parse(text) as Reply
}

/** Asks the host, as `processorSeconds` counts in steps of 10 ms: too coarse for an idle one. */
async function idleCpuPercent(host: Server): Promise<number> {
  await sleep(SETTLE_MS)
  const before = await ask<NodeJS.CpuUsage>(host, '/cpu')
  const began = performance.now()
  await sleep(IDLE_MS)
  const after = await ask<NodeJS.CpuUsage>(host, '/cpu')
  const busyMs = (after.user + after.system - before.user - before.system) / 1000
  return (100 * busyMs) / (performance.now() - began)
}

async function measure(store: string, location: string | undefined): Promise<void> {
  const site = generatedUsers(MASS_BAN).map((member) => ({
    ...member,
    user: `site-${member.user}`
  }))
  const others = generatedUsers(WATCHERS - MASS_BAN)
  const users = [...site, ...others]
  const { database } = await seed(users, location)
  const product = await startServer('product', database)
  const host = await startServer('host', database)
  const checks = (await tokensFrom(product, users.map(login))).map(check)
  let banned = 0

  /** Milliseconds from the call of the ban to the last listener, and to the ban's reply. */
  async function timeBan(where: object, names: string[]): Promise<[number, number]> {
    const clock = (): number => Number(process.hrtime.bigint()) / 1e6
    const began = clock()
    await sendAll(product, [asAdmin('POST', '/fleet/ban', { where })])
    const returned = clock()
    banned += names.length
    const told = await ask<Told>(host, `/told/${banned}`)
    if (told.count !== banned || !names.includes(told.lastUser)) {
      throw new Error('a watcher was told of a ban that was not its own')
    }
    return [told.lastAtMs - began, returned - began]
  }

  // Checked first, so that the caches do not count as the watchers' memory.
  await sendAll(host, checks)
  const unwatched = host.memory('VmRSS')
  await sendAll(
    host,
    checks.map((request) => ({ ...request, path: '/watch' }))
  )
  const idle = await idleCpuPercent(host)
  const watched = host.memory('VmRSS')
  report(`${store}: CPU with ${spread([WATCHERS])} idle watchers`, `${spread([idle], 1)}%`)
  report(
    `${store}: memory without and with them`,
    `${spread([unwatched])} and ${spread([watched])} MB`
  )

  const delays: number[] = []
  for (const { user: name } of others.slice(0, SINGLE_BANS)) {
    await sleep(Math.random() * MAX_PAUSE_MS)
    const [delay] = await timeBan({ users: [name] }, [name])
    delays.push(delay)
  }
  report(`${store}: from a ban's call to its listener`, `${spread(delays)} ms`)

  const names = site.map(({ user }) => user)
  const [last, returned] = await timeBan({ prefix: 'site-' }, names)
  report(
    `${store}: from a ban of ${spread([MASS_BAN])} to the last listener`,
    `${spread([last])} ms, and the ban returned after ${spread([returned])} ms`
  )
  for (const server of [product, host]) await server.stop()
}

export function watchers(): Promise<void> {
  return onBothStores(measure)
}
