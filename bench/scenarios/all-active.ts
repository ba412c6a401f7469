import { randomBytes, randomInt } from 'node:crypto'
import Fastify from 'fastify'
import { readOptions } from '../../core/options/config.js'
import jwt from '../../plugins/jwt.js'
import { FLEET_SIZE } from '../fleets.js'
import { numberedUser, seedNumbered } from '../numbered-fleet.js'
import { type Server, startServer } from '../processes.js'
import { report, reportRates, spread } from '../report.js'
import { check } from '../requests.js'
import { prepare, wrk } from '../wrk.js'

const COUNT = 1_000_000
const ROUND_SIZE = 50_000
const WARM_ROUNDS = 5
/** Of the rounds of first checks, only some are measured, as that takes twice as long. */
const MEASURE_EVERY = 4
/** The others go faster in large batches. */
const HURRIED_CONNECTIONS = 256
/** Added to each user's number, for a token version of its own and of the usual length. */
const TOKEN_VERSION_BASE = 10 ** 15

function shuffled<Item>(items: Item[]): Item[] {
  const result: Item[] = []
  for (const [index, item] of items.entries()) {
    const place = randomInt(index + 1)
    result[index] = result[place] as Item
    result[place] = item
  }
  return result
}

/** A token for each user, from the product's own signer. A million logins would take minutes. */
async function mintTokens(secret: string): Promise<string[]> {
  const signer = Fastify()
  await signer.register(jwt, readOptions({ secret, database: ':memory:', routes: [] }))
  const usual = { agentId: 'node', group: undefined, scope: undefined, until: undefined }
  return Array.from({ length: COUNT }, (_, number) => {
    const { user } = numberedUser(number)
    const tokenVersion = String(TOKEN_VERSION_BASE + number)
    return signer.fleetJwt.issue({ user, tokenVersion, at: Date.now(), ...usual }).token
  })
}

/** Gives the checks for each second of processor that the server used. */
async function runChecks(
  server: Server,
  file: string,
  replies: number,
  connections?: number
): Promise<number> {
  const usedBefore = server.processorSeconds()
  await wrk(server, file, { replies, connections, statuses: [200], seconds: 300 })
  return replies / (server.processorSeconds() - usedBefore)
}

/** Both servers are loaded at once. The large one gets no token twice in a pass. */
export async function allActive(): Promise<void> {
  const secret = randomBytes(32).toString('hex')
  const users = { generation: `'' || (${TOKEN_VERSION_BASE} + n)` }
  const [database, minted] = await Promise.all([
    seedNumbered({ count: COUNT, users }),
    mintTokens(secret)
  ])
  const small = await startServer('product', database, { JWT_SECRET: secret })
  const large = await startServer('product', database, { JWT_SECRET: secret })
  const few = prepare(shuffled(minted).slice(0, FLEET_SIZE).map(check))
  const fileFor = (tokens: string[], round: number): string =>
    prepare(tokens.slice(round * ROUND_SIZE, (round + 1) * ROUND_SIZE).map(check))

  /** `fewReplies` is chosen so that both end at about the same time. */
  function besideFew(file: string, fewReplies: number): Promise<[number, number]> {
    return Promise.all([runChecks(large, file, ROUND_SIZE), runChecks(small, few, fewReplies)])
  }
  await runChecks(small, few, ROUND_SIZE)

  const first: Array<[number, number]> = []
  const arriving = shuffled(minted)
  for (let round = 0; round < COUNT / ROUND_SIZE; round++) {
    const file = fileFor(arriving, round)
    if (round % MEASURE_EVERY === 0) first.push(await besideFew(file, 2 * ROUND_SIZE))
    else await runChecks(large, file, ROUND_SIZE, HURRIED_CONNECTIONS)
  }

  const warm: Array<[number, number]> = []
  // In the order of their arrival, the users would lie side by side in memory.
  const returning = shuffled(minted)
  for (let round = 0; round < WARM_ROUNDS; round++) {
    warm.push(await besideFew(fileFor(returning, round), ROUND_SIZE))
  }

  reportPairs("Each agent's first check, by processor time", first)
  reportPairs('Checks for 1,000,000 agents, by processor time', warm)
  report('Most resident memory', `${spread([large.memory('VmHWM')])} MB`)
  for (const server of [small, large]) await server.stop()
}

function reportPairs(label: string, pairs: Array<[number, number]>): void {
  const rates = pairs.map(([many]) => many)
  const baseline = pairs.map(([, few]) => few)
  reportRates(label, rates, baseline)
}
