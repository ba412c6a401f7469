// The command `status`. It is given no join key, so it cannot join.
import { VERSION } from '../agent/version.js'
import { codeOf, ifPossible, isRetryable, retryableError } from '../failures.js'
import { failureLine, noIdentityIn } from './failure.js'
import type { Job } from './keep-token.js'

/** Resolves to the time at which a new token expires, once the server has accepted it. */
async function tryToken({ agent }: Job): Promise<string | undefined> {
  const validity = await agent.validityOf(await agent.logIn())
  if (validity === 'valid') return agent.held?.expiresAt
  if (validity !== 'ended') throw validity
  throw retryableError('The server gave a token, and then refused it.')
}

/** Resolves to what the command prints, and to the error that decides its exit code. */
export async function status(job: Job): Promise<{ text: string; error: unknown }> {
  const { state, json } = job.settings
  let error: unknown
  let expiresAt: string | undefined
  try {
    expiresAt = await tryToken(job)
  } catch (thrown) {
    error = thrown
  }
  job.stopped.throwIfAborted()
  const user = job.settings.agent.trust
    ? job.agent.held?.user
    : ifPossible(() => state.credentials().name)
  const lacksIdentity = !job.settings.agent.trust && ifPossible(() => !state.isJoined)
  const hint = lacksIdentity ? ` ${noIdentityIn(state)}` : ''
  const report = {
    user: user ?? null,
    server: ifPossible(() => job.agent.server.url) ?? null,
    agent_version: VERSION,
    accepted: !error,
    expires_at: expiresAt ?? null,
    error: error ? codeOf(error) : null,
    message: error ? failureLine(error) + hint : null
  }
  const failed = isRetryable(error) ? 'not known' : 'not accepted'
  const lines = [
    `User:    ${report.user ?? 'none'}`,
    `Server:  ${report.server ?? 'none'}`,
    `Agent:   ${VERSION}`,
    `Token:   ${error ? failed : `accepted, and expires at ${expiresAt}`}`,
    ...(error ? [`Cause:   ${report.message}`] : [])
  ]
  return { text: json ? JSON.stringify(report) : lines.join('\n'), error }
}
