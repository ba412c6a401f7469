// The calls of the real agent in one day, and their replay for other machines.
import { mkdtempSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { UserCredentials } from '../index.js'
import { closingAgent } from './handshakes.js'
import { FOLDER, ROOT, run, type Server } from './processes.js'
import { check, login, send } from './requests.js'
import type { RecordedCall } from './servers/record-day.js'

export interface Machine extends UserCredentials {
  token: string
}

/** Beyond this the replay falls behind its rate, and does not start a stampede. */
const MOST_UNDER_WAY = 64

/** Runs `agent.mjs run` with its defaults, as a machine that has joined. */
export async function recordDay(
  server: Server,
  { user, password }: UserCredentials
): Promise<RecordedCall[]> {
  const folder = mkdtempSync(join(FOLDER, 'agent-'))
  const state = {
    credentials: `${user}:${password}`,
    joined: '',
    url: server.origin,
    'ca.pem': readFileSync('certs/ca.pem')
  }
  for (const [name, text] of Object.entries(state)) {
    writeFileSync(join(folder, name), text, { mode: 0o600 })
  }
  const recorder = ['--import', join(ROOT, 'dist/bench/servers/record-day.js')]
  await run(1, [process.execPath, ...recorder, join(ROOT, 'dist/agent.mjs'), 'run'], {
    STATE_DIR: folder
  })
  const calls = JSON.parse(readFileSync('day.json', 'utf8')) as RecordedCall[]
  if (calls.length === 0 || calls.some(({ status }) => status !== 200)) {
    throw new Error('the agent had no ordinary day')
  }
  return calls
}

/**
 * Each machine makes the next of the calls on a new connection, with its own password or token.
 * Gives the names of those that were seen.
 */
export async function replay(
  server: Server,
  calls: RecordedCall[],
  machines: Machine[],
  perSecond: number
): Promise<Set<string>> {
  const [full, resuming] = [closingAgent(), closingAgent(true)]
  const seen = new Set<string>()
  const queue = machines.entries()
  const began = performance.now()
  async function sendFromQueue(): Promise<void> {
    for (const [index, machine] of queue) {
      await sleep(Math.max(0, began + (1000 * index) / perSecond - performance.now()))
      const call = calls[index % calls.length] as RecordedCall
      const headers = { ...call.headers }
      if (headers.authorization) {
        const own = headers.authorization.startsWith('Basic')
          ? login(machine)
          : check(machine.token)
        headers.authorization = own.headers.authorization as string
        seen.add(machine.user)
      }
      const agent = call.wasResumed ? resuming : full
      await send(server, { ...call, headers }, () => {}, { agent })
    }
  }
  await Promise.all(Array.from({ length: MOST_UNDER_WAY }, sendFromQueue))
  return seen
}
