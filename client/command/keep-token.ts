// The command `run`.
import { setTimeout as sleep } from 'node:timers/promises'
import type { MachineAgent } from '../agent/agent.js'
import { isRetryable } from '../failures.js'
import { causeOfDistrust } from '../http/connection.js'
import type { Environment } from '../http/proxy.js'
import { AfterChange } from './after-change.js'
import { CheckSchedule } from './check-schedule.js'
import { withWayBack } from './failure.js'
import { lineFor, type Log } from './log.js'
import type { CommandOptions } from './settings.js'
import { holdsToken, writeToken } from './token-file.js'

export interface Job {
  agent: MachineAgent
  settings: CommandOptions
  env: Environment
  log: Log
  stopped: AbortSignal
}

const SHORTEST_PAUSE_MS = 100
/** So that a suspend, a rotation or a deleted file is noticed soon. */
const LONGEST_PAUSE_MS = 5000

export async function keepToken({ agent, settings, env, log, stopped }: Job): Promise<void> {
  const { state, tokenFile, exec } = settings
  const hook = exec
    ? new AfterChange(exec, { ...env, TOKEN_FILE: tokenFile.path }, log.tell)
    : undefined
  let written: string | undefined
  let ended: string | undefined
  let hasToken = false
  const checks = new CheckSchedule(settings.checkEvery)
  /** Why the latest check got no verdict. */
  let checkFailure: unknown

  async function check(token: string): Promise<void> {
    checks.noteCheck()
    const validity = await agent.validityOf(token)
    checkFailure = typeof validity === 'string' ? undefined : validity
    if (validity !== 'ended') return
    log.state('The server has ended the token. Asking for another.')
    ended = token
    agent.discard(token)
  }

  async function step(): Promise<void> {
    const token = await agent.token()
    hasToken = true
    checks.follow(agent.held)
    if (token !== written || !(await holdsToken(tokenFile, token))) {
      writeToken(tokenFile, token)
      // A new token suggests that the server is back.
      if (checkFailure && token !== written) checks.makeDue()
      written = token
      if (!stopped.aborted) hook?.run()
    }
    if (agent.lastError) throw agent.lastError
    if (token !== ended && checks.dueInMs === 0) {
      if (!checkFailure && checks.isLoginNear) return agent.held?.makeDue()
      await check(token)
    }
    if (token === ended || stopped.aborted) return
    if (checkFailure) return log.state(`${lineFor(checkFailure)} Still trying.`)
    const user = settings.agent.trust ? agent.held?.user : state.credentials().name
    log.state(`The token of ${user} is in ${tokenFile.path}, and is kept fresh.`)
  }

  /** What was never right will not come right by itself. */
  function isHopeless(error: unknown): boolean {
    if (isRetryable(error) || written !== undefined) return false
    // A board with no battery starts in the past, until the network sets its clock.
    if (causeOfDistrust(error) === 'early') return false
    return hasToken || settings.agent.trust !== undefined || !state.isJoined
  }

  while (!stopped.aborted) {
    let pauseMs: number
    try {
      await step()
      const checkInMs = written === ended ? Infinity : checks.dueInMs
      pauseMs = Math.max(Math.min(agent.dueInMs, checkInMs), SHORTEST_PAUSE_MS)
    } catch (error) {
      if (stopped.aborted) break
      if (isHopeless(error)) throw error
      checks.spreadAgain()
      log.state(`${withWayBack(error)} Still trying.`)
      pauseMs = Math.max(agent.dueInMs, 1000)
    }
    await sleep(Math.min(pauseMs, LONGEST_PAUSE_MS), undefined, { signal: stopped }).catch(() => {})
  }
  hook?.stop()
  log.state('Stopped.')
}
