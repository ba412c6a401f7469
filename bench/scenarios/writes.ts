import { numberedUser, seedNumbered } from '../numbered-fleet.js'
import { type Server, startServer } from '../processes.js'
import { reportRates } from '../report.js'
import { asAdmin, type Request, timed } from '../requests.js'
import { onBothStores } from '../stores.js'
import { prepare, wrk } from '../wrk.js'

const ROUNDS = 3
const SECONDS = 3
const IN_PARALLEL = 64
/** Each ban waits 100 ms, so 64 at a time cannot pass 640 a second. */
const BANS_IN_PARALLEL = [IN_PARALLEL, 400]
/** More than a round can reach, as a repeated ban writes nothing. */
const BANS_PER_ROUND = 12_000

/** The first round warms up. */
async function measure(
  server: Server,
  connections: number,
  requests: () => Request[]
): Promise<number[]> {
  const rates: number[] = []
  for (let round = 0; round <= ROUNDS; round++) {
    const file = prepare(requests())
    rates.push((await wrk(server, file, { connections, seconds: SECONDS })).perSecond)
  }
  return rates.slice(1)
}

export async function writes(): Promise<void> {
  const count = BANS_IN_PARALLEL.length * (ROUNDS + 1) * BANS_PER_ROUND
  await onBothStores(async (store, location) => {
    const server = await startServer('product', await seedNumbered({ count, users: {} }, location))
    const create = asAdmin('POST', '/user', {})
    const keyRequest = asAdmin('POST', '/join-key', { uses: 1_000_000 })
    const { key } = (await timed<{ key: string }>(server, keyRequest)).body
    const headers = { ...create.headers, authorization: `Bearer ${key}` }
    const join = { ...create, path: '/join', headers }
    let banned = 0
    const ban = (): Request =>
      asAdmin('POST', '/blacklist/user', { user: numberedUser(banned++).user })

    const alone = await measure(server, 1, () => [create])
    reportRates(`${store}: creating, one at a time`, alone)
    for (const [work, request] of Object.entries({ creating: create, joining: join })) {
      const rates = await measure(server, IN_PARALLEL, () => [request])
      reportRates(`${store}: ${work}, ${IN_PARALLEL} at a time`, rates, alone)
    }
    for (const atOnce of BANS_IN_PARALLEL) {
      const rates = await measure(server, atOnce, () => Array.from({ length: BANS_PER_ROUND }, ban))
      reportRates(`${store}: banning, ${atOnce} at a time`, rates, alone)
    }
    await server.stop()
  })
}
