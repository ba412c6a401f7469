// The command `join`.
import { idOfJoinKey } from '../../core/joining/key-format.js'
import { MachineAgent } from '../agent/agent.js'
import { beginAgain, replaceIdentity } from '../agent/joining-again.js'
import { ifPossible, isRetryable } from '../failures.js'
import { bare } from '../options.js'
import type { Job } from './keep-token.js'
import { lineFor } from './log.js'
import { withTries } from './tries.js'

/** Resolves to the folder with the old identity. */
async function joinAgain(job: Job): Promise<string> {
  const { state, agent: options } = job.settings
  const { url } = job.agent.server
  const next = beginAgain(state, url)
  const agent = new MachineAgent({ ...options, url, stateDir: next.path })
  job.stopped.addEventListener('abort', () => agent.close())
  await withTries(() => agent.join(), job)
  return replaceIdentity(state, next)
}

/** It logs in only where it is given reason to doubt that the server knows this machine. */
async function confirm(job: Job): Promise<void> {
  const { agent, settings, log } = job
  const { state } = settings
  ifPossible(() => state.writeCopies())
  // The first join.sh saved no address, and a machine that has joined needs none for this.
  if (!settings.agent.url && state.read('url') === undefined) return
  const tellUnlessAway = (error: unknown): void => {
    if (!isRetryable(error)) log.tell(lineFor(error))
  }
  await agent.server.refreshCa().catch(tellUnlessAway)

  const key = bare(settings.agent.joinKey)
  const joinedWith = bare(state.read('joined-with'))
  const isOtherKey = key && joinedWith && idOfJoinKey(key) !== joinedWith
  if (isOtherKey || agent.server.isUnproven) {
    await withTries(() => agent.logIn(), job)
  } else if (key && !joinedWith) {
    // It may well be the same line as at every boot, which an outage does not fail.
    await agent.logIn().catch((error) => {
      if (!isRetryable(error)) throw error
    })
  }
  if (agent.held) await agent.finish()
}

/** Resolves to what the command prints. */
export async function join(job: Job): Promise<string> {
  const { state, again } = job.settings
  if (job.settings.agent.trust) {
    await withTries(() => job.agent.logIn(), job)
    return `Logged in as ${job.agent.held?.user}. With a trust there is no need to join.`
  }
  const as = (): string =>
    `as ${state.credentials().name}. The name and password are in ${state.pathOf('credentials')}.`
  if (!state.isJoined) {
    await withTries(() => job.agent.join(), job)
    return `Joined ${as()}`
  }
  if (again) {
    const replaced = await joinAgain(job)
    return `Joined ${as()} The old identity is in ${replaced}.`
  }
  await confirm(job)
  return `Already joined ${as()}`
}
