// The command `token`.
import { atMostSince } from '../agent/time.js'
import { ifPossible, isRetryable } from '../failures.js'
import type { Job } from './keep-token.js'
import { withTries } from './tries.js'

const CHECKED_AT = 'token-checked'
/** A server that hangs must not hold up a job that has a token. */
const CHECK_TIMEOUT_MS = 5000

function isCheckDue({ agent, settings }: Job): boolean {
  const { held } = agent
  if (held === undefined) return false
  // A little early, so that a job that runs at just this interval checks each time.
  const everyMs = 0.9 * 1000 * (settings.checkEvery ?? held.checkEvery)
  const sinceCheckMs = Date.now() - Number(settings.state.read(CHECKED_AT))
  if (sinceCheckMs >= 0 && sinceCheckMs < everyMs) return false
  return atMostSince(held.askedAt) >= everyMs
}

export async function standingToken(job: Job): Promise<string> {
  const { agent, settings, log } = job
  if (settings.fresh || settings.agent.trust) return withTries(() => agent.logIn(), job)
  const token = await withTries(() => agent.token(), job)
  // A renewal that was just refused is a reason to ask at once.
  const wasRefused = agent.lastError !== undefined && !isRetryable(agent.lastError)
  if (!wasRefused && !isCheckDue(job)) return token

  const validity = await agent.validityOf(token, CHECK_TIMEOUT_MS)
  if (validity === 'ended') {
    agent.discard(token)
    return withTries(() => agent.logIn(), job)
  }
  if (validity !== 'valid' && !isRetryable(validity)) log.tell(validity.message)
  ifPossible(() => settings.state.write(CHECKED_AT, String(Date.now())))
  return token
}
