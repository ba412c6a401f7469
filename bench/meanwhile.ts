import { setTimeout as sleep } from 'node:timers/promises'
import type { Server } from './processes.js'
import { spread } from './report.js'
import { type Request, timed } from './requests.js'

const PAUSE_MS = 5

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
