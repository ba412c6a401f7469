import { FLEET_SIZE } from '../fleets.js'
import { numberedUser, seedNumbered } from '../numbered-fleet.js'
import { type Server, startServer } from '../processes.js'
import { report, reportRates, spread } from '../report.js'
import { check, login, tokensFrom } from '../requests.js'
import { prepare, wrk } from '../wrk.js'

const PARTS = 10
const PART_SIZE = 50_000
const COUNT = PARTS * PART_SIZE
/** A prime, so that the agents come in no order that an index would like. */
const STRIDE = 7919

function tokensOf(server: Server, first: number, length: number): Promise<string[]> {
  const users = Array.from({ length }, (_, index) => ((first + index) * STRIDE) % COUNT)
  return tokensFrom(server, users.map(numberedUser).map(login))
}

/** A round uses one part of the fleet and no token twice, which is the worst order for a cache. */
export async function allActive(): Promise<void> {
  const database = await seedNumbered({ count: COUNT, users: {} })
  const small = await startServer('product', database)
  const large = await startServer('product', database)
  const few = prepare((await tokensOf(small, 0, FLEET_SIZE)).map(check))
  const parts: string[] = []
  for (let first = 0; first < COUNT; first += PART_SIZE) {
    parts.push(prepare((await tokensOf(large, first, PART_SIZE)).map(check)))
  }

  const once = (replies: number): object => ({ replies, statuses: [200], seconds: 120 })
  await wrk(small, few, once(PART_SIZE))
  const cold: number[] = []
  for (const part of parts) {
    cold.push(PART_SIZE / (await wrk(large, part, once(PART_SIZE))).seconds)
  }

  const rates = { few: [] as number[], all: [] as number[] }
  for (const part of [...parts, ...parts]) {
    rates.few.push((await wrk(small, few)).perSecond)
    rates.all.push((await wrk(large, part)).perSecond)
  }
  reportRates('Token checks, 10,000 agents', rates.few)
  reportRates('Token checks, 500,000 agents, the first of each', cold)
  reportRates('Token checks, 500,000 agents', rates.all, rates.few)
  report('Most resident memory, with their logins', `${spread([large.memory('VmHWM')])} MB`)
  for (const server of [small, large]) await server.stop()
}
