import { Agent } from 'node:https'
import { setTimeout as sleep } from 'node:timers/promises'
import type { Member } from './fleets.js'
import type { Server } from './processes.js'
import { spread } from './report.js'
import { asAdmin, certificate, type Request, send, timed } from './requests.js'

const PAUSE_MS = 5
const CHANGE_EVERY_MS = 100

/** Bans one user after another while a round lasts. */
export function banning(
  server: Server,
  users: Member[]
): (round: Promise<unknown>) => Promise<void> {
  const agent = new Agent({ keepAlive: true, ca: certificate() })
  return async (round) => {
    const bans: Array<Promise<void>> = []
    do {
      const ban = asAdmin('POST', '/blacklist/user', { user: users.pop()?.user })
      bans.push(send(server, ban, () => {}, { agent }))
    } while ((await Promise.race([round, sleep(CHANGE_EVERY_MS, 'busy')])) === 'busy')
    await Promise.all(bans)
  }
}

/** Sends one request after another until `work` ends. Says how long they took, and what failed. */
export async function sendDuring(
  server: Server,
  work: Promise<unknown>,
  requestFor: (turn: number) => Request
): Promise<string> {
  const waits: number[] = []
  const failures: string[] = []
  for (let turn = 0; (await Promise.race([work, 'busy'])) === 'busy'; turn++) {
    const began = performance.now()
    await timed(server, requestFor(turn)).catch((error: Error) => failures.push(error.message))
    waits.push(performance.now() - began)
    await sleep(PAUSE_MS)
  }
  const counts = `${spread(waits)} ms, ${failures.length} of ${spread([waits.length])} failed`
  return [counts, ...new Set(failures)].join('; ')
}
