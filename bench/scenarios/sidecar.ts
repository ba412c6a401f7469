// What checks cost a service in another language, and one that is far from the server.
import { generateKeyPairSync } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { generatedUsers, seed, signingWith } from '../fleets.js'
import { type Server, startServer } from '../processes.js'
import { startRelay } from '../relay.js'
import { report, reportRates, spread } from '../report.js'
import { check, checkerSettings, login, requireRealCheck, tokensFrom } from '../requests.js'
import { byProcessorTime, checkEachOnce, prepare, SHORT_ROUNDS as ROUNDS, wrk } from '../wrk.js'

/** Starts a checker's process, which has checked each of the fleet's tokens once. */
type StartWarm = (kind: 'sidecar' | 'service', settings: NodeJS.ProcessEnv) => Promise<Server>

const ROUND_TRIP_MS = 200
const COUNTED_SECONDS = 10
const TOKENS_IN_MEMORY = 50_000
const MINUTE_MS = 60_000
/** A token in use is asked about again during the ninth minute after its user was last noted. */
const ASKED_AGAIN_AFTER_MS = 8 * MINUTE_MS

export async function sidecar(): Promise<void> {
  const users = generatedUsers()
  const keys = generateKeyPairSync('rsa', { modulusLength: 2048 })
  writeFileSync('jwt-public.pem', keys.publicKey.export({ type: 'spki', format: 'pem' }))
  const product = await startServer('product', await seed(users), signingWith(keys))
  const access = await checkerSettings(product)
  const logins = users.map(login)
  const tokens = await tokensFrom(product, logins)
  const checks = prepare(tokens.map(check))
  const startWarm: StartWarm = async (kind, settings) => {
    const started = await startServer(kind, '', { ...access, ...settings })
    await checkEachOnce(started, tokens)
    return started
  }

  // First, as it must know when the users were noted.
  await countCalls(startWarm, checks)
  await farAgainstNear(startWarm, product, checks)

  const ours = await startWarm('sidecar', { CA_FILE: 'certs/cert.pem' })
  const haproxy = await startServer('haproxy-rs256')
  for (const server of [ours, haproxy]) await requireRealCheck(server, tokens)
  const rates = await byProcessorTime([ours, checks], [haproxy, checks], ROUNDS)
  reportRates("HAProxy's jwt_verify with RS256, by processor time", rates[1])
  reportRates('The sidecar', ...rates)

  const all = [...tokens]
  while (all.length < TOKENS_IN_MEMORY) all.push(...(await tokensFrom(product, logins)))
  if (new Set(all).size < TOKENS_IN_MEMORY) throw new Error('some logins gave the same token')
  await checkEachOnce(ours, all)
  await wrk(ours, prepare(all.map(check)), { seconds: 5 })
  const [now, most] = [spread([ours.memory('VmRSS')]), spread([ours.memory('VmHWM')])]
  report(`Its memory with ${spread([all.length])} tokens`, `${now} MB, and at most ${most} MB`)
  for (const server of [ours, haproxy, product]) await server.stop()
}

/** Both are loaded at once, and compared by replies a second, as waiting costs no processor. */
async function farAgainstNear(
  startWarm: StartWarm,
  product: Server,
  checks: string
): Promise<void> {
  const relay = await startRelay(product.port)
  const settings = { CHECK: 'guarded', MAX_LAG: '2s' }
  const near = await startWarm('service', settings)
  const far = await startWarm('service', {
    ...settings,
    SERVER_URL: `https://127.0.0.1:${relay.port}`
  })
  relay.roundTripMs = ROUND_TRIP_MS

  const [farRates, nearRates]: [number[], number[]] = [[], []]
  for (let round = 1 - ROUNDS.warmUps; round <= ROUNDS.rounds; round++) {
    const [there, here] = await Promise.all([wrk(far, checks, ROUNDS), wrk(near, checks, ROUNDS)])
    if (round <= 0) continue
    farRates.push(there.perSecond)
    nearRates.push(here.perSecond)
  }
  reportRates(`maxLag 2s, ${ROUND_TRIP_MS} ms away, against loopback`, farRates, nearRates)
  for (const server of [far, near]) await server.stop()
  relay.close()
}

async function countCalls(startWarm: StartWarm, checks: string): Promise<void> {
  const service = await startWarm('service', { CHECK: 'counted', MAX_LAG: '5s' })
  const notedAt = Date.now()
  const calls = async (): Promise<number> =>
    Number(await (await fetch(`${service.origin}/calls`)).text())
  async function count(label: string): Promise<void> {
    const before = await calls()
    const { requests, seconds } = await wrk(service, checks, { seconds: COUNTED_SECONDS })
    const made = (await calls()) - before
    report(label, `${spread([made / seconds], 2)} a second, for ${spread([requests])} checks`)
  }

  await count('Calls to the server with maxLag 5s')
  const firstDueAt = notedAt - (notedAt % MINUTE_MS) + ASKED_AGAIN_AFTER_MS
  await fetch(`${service.origin}/skip/${firstDueAt - Date.now()}`)
  await count('  In the minute in which it asks about each token again')
  await service.stop()
}
