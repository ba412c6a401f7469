import { generateKeyPairSync } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { generatedUsers, seed, signingWith } from '../fleets.js'
import { BOTH_CORES, type Server, startServer } from '../processes.js'
import { report, reportRates } from '../report.js'
import { login } from '../requests.js'
import { prepare, SHORT_ROUNDS, wrk } from '../wrk.js'

/** A server stores its logins 2.5 seconds later, which must not fall into the other's round. */
const REST_MS = 2500

/** The load shares the two cores. Signing costs so much more that the server is still the limit. */
export async function processes(): Promise<void> {
  const users = generatedUsers(1000)
  const database = await seed(users)
  const key = signingWith(generateKeyPairSync('rsa', { modulusLength: 2048 }))
  const start = (count: string): Promise<Server> =>
    startServer('product', database, { ...key, SERVER_PROCESSES: count }, { core: BOTH_CORES })
  const [one, two] = [await start('1'), await start('2')]

  const logins = prepare(users.map(login))
  const rates = new Map([one, two].map((server) => [server, [] as number[]]))
  for (let round = 1 - SHORT_ROUNDS.warmUps; round <= SHORT_ROUNDS.rounds; round++) {
    for (const [server, measured] of rates) {
      const { perSecond } = await wrk(server, logins, SHORT_ROUNDS)
      if (round > 0) measured.push(perSecond)
      await sleep(REST_MS)
    }
  }
  reportRates(
    'RS256 logins, two processes against one, in turn',
    rates.get(two) ?? [],
    rates.get(one)
  )
  report('Resident memory, one process', `${residentMegabytes(one)} MB`)
  report('Resident memory, the primary and two workers', `${residentMegabytes(two)} MB`)
  for (const server of [one, two]) await server.stop()
}

function residentMegabytes({ pid }: Server): string {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8').match(/\d+/g) ?? []
  const kibibytes = [pid, ...children].map((id) => {
    return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${id}/status`, 'utf8'))?.[1])
  })
  return kibibytes.map((size) => Math.round((size * 1024) / 1e6)).join(' + ')
}
