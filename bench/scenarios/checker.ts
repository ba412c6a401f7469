import { setTimeout as sleep } from 'node:timers/promises'
import { FLEET_SIZE, generatedUsers, seed } from '../fleets.js'
import { banning } from '../meanwhile.js'
import { type Server, startServer } from '../processes.js'
import { type Relay, startRelay } from '../relay.js'
import { median, report, reportRates, spread } from '../report.js'
import { asAdmin, check, login, timed, tokensFrom } from '../requests.js'
import type { Check } from '../servers/service.js'
import { withCluster } from '../stores.js'
import { byProcessorTime, inTurn, prepare, type Result, type Work, wrk } from '../wrk.js'

type StartService = (kind: Check, serverPort?: number) => Promise<Server>

const TURNS = { warmUps: 1, rounds: 5, seconds: 1, restMs: 0 }
const SHARED_ROUNDS = { warmUps: 1, rounds: 7, seconds: 2 }
/** In rising order, as the relay needs. */
const ROUND_TRIPS_MS = [0, 40, 150]
const CONNECTIONS = [32, 500]
const DISTANT_SECONDS = 2
const CROWD = 100
/** Often enough that no checker's lease runs out. */
const CROWD_LOAD = { connections: CROWD, pauseMs: 10, seconds: 3 }
const CROWD_ROUNDS = 3
const SETTLE_MS = 500
const IDLE_MS = 3000

export async function checker(): Promise<void> {
  await withCluster(async (location) => {
    const [users, spare] = [generatedUsers(), generatedUsers()]
    await seed([...users, ...spare], location)
    const url = new URL(location)
    const toDatabase = await startRelay(Number(url.port))
    url.port = String(toDatabase.port)
    // Beside the load, as the services are what is measured.
    const product = await startServer('product', url.href, {}, 1)
    const keyRequest = asAdmin('POST', '/api-key', { name: 'bench', role: 'checker' })
    const { key } = (await timed<{ key: string }>(product, keyRequest)).body
    const startService: StartService = (kind, serverPort = product.port) => {
      const server = { SERVER_URL: `https://127.0.0.1:${serverPort}`, API_KEY: key }
      return startServer('service', '', { CHECK: kind, CHECKERS: String(CROWD), ...server })
    }
    const tokens = await tokensFrom(product, users.map(login))
    const spareTokens = await tokensFrom(product, spare.map(login))

    await atDistances(product, startService, tokens, spareTokens.slice(0, FLEET_SIZE / 2))
    await inACrowd(product, await startService('crowd'), tokens, toDatabase)

    const guarded = await startService('guarded')
    await checkEachOnce(guarded, tokens)
    await firstChecks(product, guarded, spareTokens.slice(FLEET_SIZE / 2))
    await againstBare(product, startService, guarded, tokens, banning(product, spare))
    // The last of the spare users was banned first.
    await wrk(guarded, prepare(spareTokens.slice(-1).map(check)), { replies: 1, statuses: [401] })

    for (const server of [guarded, product]) await server.stop()
    toDatabase.close()
  })
}

export function checkEachOnce(service: Server, tokens: string[]): Promise<Result> {
  const load = { replies: tokens.length, statuses: [200], seconds: 60 }
  return wrk(service, prepare(tokens.map(check)), load)
}

function microseconds(perProcessorSecond: number): number {
  return 1e6 / perProcessorSecond
}

function latency({ medianMs, p99Ms }: Result): string {
  return `${spread([medianMs], 1)} ms, and ${spread([p99Ms], 1)} ms at p99`
}

async function againstBare(
  product: Server,
  startService: StartService,
  guarded: Server,
  tokens: string[],
  bans: Work[2]
): Promise<void> {
  const [bare, calling] = [await startService('bare'), await startService('callingVerify')]
  const checks = prepare(tokens.map(check))
  const works = {
    bare: [bare, checks],
    guard: [guarded, checks],
    changing: [guarded, checks, bans],
    calling: [calling, checks]
  } satisfies Record<string, Work>

  const rates = await inTurn(works, TURNS)
  reportRates('Bare node:http', rates.bare)
  reportRates('guard', rates.guard, rates.bare)
  reportRates('guard, while ten users a second are banned', rates.changing, rates.bare)
  reportRates('Calling /verify', rates.calling, rates.bare)

  /** Gives what the check adds as a share of the bare route, which cancels the machine's drift. */
  async function addedBy(label: string, work: Work): Promise<number> {
    const [ours, empty] = await byProcessorTime(work, works.bare, SHARED_ROUNDS)
    const bareCosts = empty.map(microseconds)
    const added = ours.map((rate, round) => microseconds(rate) - (bareCosts[round] ?? NaN))
    reportRates(`By processor time: ${label}`, ours, empty)
    report('  It adds', `${spread(added, 1)} µs to the bare ${spread([median(bareCosts)], 1)} µs`)
    return median(added.map((cost, round) => cost / (bareCosts[round] ?? NaN)))
  }
  const byGuard = await addedBy('guard', works.guard)
  const whileBanning = await addedBy('guard, while users are banned', works.changing)
  const byCalling = await addedBy('calling /verify', works.calling)
  const shares = [byGuard, whileBanning].map((added) => spread([added / byCalling], 3))
  report('What guard adds, of what calling /verify adds', shares.join(', and with bans '))

  const usedBefore = product.processorSeconds()
  const { requests } = await wrk(calling, checks, { seconds: SHARED_ROUNDS.seconds })
  const atServer = microseconds(requests / (product.processorSeconds() - usedBefore))
  report('Calling /verify also costs the server', `${spread([atServer])} µs`)
  for (const server of [bare, calling]) await server.stop()
}

async function firstChecks(product: Server, service: Server, unknown: string[]): Promise<void> {
  const meters = [service, product].map(({ processorSeconds }) => {
    const usedBefore = processorSeconds()
    return () => spread([microseconds(unknown.length / (processorSeconds() - usedBefore))])
  })
  const { seconds } = await checkEachOnce(service, unknown)
  const [atService, atServer] = meters.map((read) => read())
  reportRates('First checks', [unknown.length / seconds])
  report('  Each request costs', `${atService} µs in the service, and ${atServer} µs in the server`)
}

async function atDistances(
  product: Server,
  startService: StartService,
  tokens: string[],
  unknown: string[]
): Promise<void> {
  const relay = await startRelay(product.port)
  const service = await startService('guarded', relay.port)
  const checks = prepare(tokens.map(check))
  await checkEachOnce(service, tokens)
  await wrk(service, checks)

  let stillUnknown = unknown
  for (const roundTripMs of ROUND_TRIPS_MS) {
    relay.roundTripMs = roundTripMs
    // A lease from the shorter distance must not serve this one.
    await sleep(SETTLE_MS)
    const label = `Round trip of ${roundTripMs} ms`
    for (const connections of CONNECTIONS) {
      const result = await wrk(service, checks, { connections, seconds: DISTANT_SECONDS })
      const rate = `${spread([result.perSecond])} a second`
      report(`${label}, ${connections} connections`, `${rate}, ${latency(result)}`)
    }
    const first = await wrk(service, prepare(stillUnknown.map(check)), { connections: 1 })
    // wrk skips the first two, and leaves one unanswered.
    stillUnknown = stillUnknown.slice(first.requests + 3)
    if (stillUnknown.length === 0) throw new Error('some first checks were of known tokens')
    report(`${label}, a first check alone`, latency(first))
  }

  await sleep(SETTLE_MS)
  relay.sends = 0
  await sleep(IDLE_MS)
  report(`Packets from an idle checker in ${IDLE_MS / 1000} s`, String(relay.sends))
  await service.stop()
  relay.close()
}

async function inACrowd(
  product: Server,
  crowd: Server,
  tokens: string[],
  toDatabase: Relay
): Promise<void> {
  const checks = tokens.map((token, index) => ({ ...check(token), path: `/${index % CROWD}` }))
  const file = prepare(checks)
  const counters = async (): Promise<Record<'calls' | 'used' | 'queries' | 'at', number>> => ({
    calls: Number(await (await fetch(`${crowd.origin}/calls`)).text()),
    used: product.processorSeconds(),
    queries: toDatabase.sends,
    at: performance.now() / 1000
  })
  await wrk(crowd, file, { connections: CROWD, replies: FLEET_SIZE, statuses: [200], seconds: 60 })
  await wrk(crowd, file, CROWD_LOAD)

  const rounds: Array<Record<'checks' | 'calls' | 'percent' | 'queries', number>> = []
  while (rounds.length < CROWD_ROUNDS) {
    const before = await counters()
    const { perSecond } = await wrk(crowd, file, CROWD_LOAD)
    const after = await counters()
    const rateOf = (name: keyof typeof after): number =>
      (after[name] - before[name]) / (after.at - before.at)
    const [calls, percent, queries] = [rateOf('calls'), 100 * rateOf('used'), rateOf('queries')]
    rounds.push({ checks: perSecond, calls, percent, queries })
  }
  const all = (name: keyof (typeof rounds)[number]): number[] => rounds.map((round) => round[name])
  reportRates(`${CROWD} busy checkers: their checks`, all('checks'))
  reportRates('  Calls to the server', all('calls'))
  report("  Of the server's core", `${spread(all('percent'))}%`)
  reportRates('  Queries', all('queries'))
  await crowd.stop()
}
