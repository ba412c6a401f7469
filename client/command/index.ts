// The agent's command, from its arguments to its exit code.
import { setTimeout as sleep } from 'node:timers/promises'
import type { FleetAuthError } from '../../core/errors.js'
import { MachineAgent } from '../agent/agent.js'
import { between, MINUTE_MS } from '../agent/time.js'
import { codeOf, permanentError, isRetryable } from '../failures.js'
import { helpFor } from './help.js'
import { type Job, keepToken } from './keep-token.js'
import { lineFor, Log } from './log.js'
import { readSettings } from './settings.js'

export type Io = Pick<NodeJS.Process, 'env' | 'stdout' | 'stderr' | 'once'>

const TRY_LATER = 75

async function print({ stdout }: Io, text: string): Promise<void> {
  const error = await new Promise((resolve) => stdout.write(text, resolve))
  if (error) throw permanentError(`Cannot write to standard output (${codeOf(error)}).`)
}

async function withTries(attempt: () => Promise<string>, job: Job): Promise<string> {
  for (let tried = 1; ; tried++) {
    try {
      return await attempt()
    } catch (error) {
      if (!isRetryable(error) || tried >= job.settings.tries) throw error
      const askedMs = 1000 * ((error as FleetAuthError).retryAfter ?? 0)
      if (askedMs > MINUTE_MS) throw error
      const waitMs = Math.max(tried * between(1000, 2000), askedMs, job.agent.dueInMs + 10)
      await sleep(waitMs, undefined, { signal: job.stopped })
    }
  }
}

async function carryOut(job: Job, io: Io): Promise<void> {
  const { agent, settings } = job
  if (settings.command === 'run') return keepToken(job)
  if (settings.command === 'join') {
    const name = await withTries(() => agent.join(), job)
    const file = settings.state.pathOf('credentials')
    return print(io, `Joined as ${name}. The name and password are in ${file}.\n`)
  }
  await print(io, `${await withTries(() => agent.token(), job)}\n`)
  await agent.finish()
}

export async function runAgentCommand(args: string[], io: Io, name: string): Promise<number> {
  // Whoever reads the log may leave, and the token must stay fresh.
  for (const stream of [io.stdout, io.stderr]) stream.on('error', () => {})
  const log = new Log((line) => io.stderr.write(`${name}: ${line.replace(/\p{Cc}/gu, ' ')}\n`))
  const ending = new AbortController()
  const stopped = ending.signal
  for (const signal of ['SIGTERM', 'SIGINT']) io.once(signal, () => ending.abort())

  try {
    if (args[0] === 'help' || args.includes('--help') || args.includes('-h')) {
      await print(io, helpFor(name))
      return 0
    }
    const settings = readSettings(args, io.env)
    const onTrouble = (error: unknown): void => log.trouble(`In the background: ${lineFor(error)}`)
    const agent = new MachineAgent(settings.agent, { shareToken: true, onTrouble })
    stopped.addEventListener('abort', () => agent.close())
    await carryOut({ agent, settings, env: io.env, log, stopped }, io)
    return 0
  } catch (error) {
    const line = stopped.aborted ? 'Stopped before it was done.' : lineFor(error)
    const isForLater = stopped.aborted || isRetryable(error)
    log.tell(isForLater ? `${line} Run this again later.` : line)
    return isForLater ? TRY_LATER : 1
  } finally {
    ending.abort()
  }
}
