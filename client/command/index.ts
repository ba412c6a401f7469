// The agent's command, from its arguments to its exit code.
import { MachineAgent } from '../agent/agent.js'
import { VERSION } from '../agent/version.js'
import { codeOf, permanentError, retryableError } from '../failures.js'
import { exitCodeFor, failureLine } from './failure.js'
import { helpFor } from './help.js'
import { join } from './join.js'
import { type Job, keepToken } from './keep-token.js'
import { lineFor, Log } from './log.js'
import { readCommandLine, readSettings } from './settings.js'
import { sidecar } from './sidecar.js'
import { status } from './status.js'
import { standingToken } from './token.js'

export type Io = Pick<NodeJS.Process, 'env' | 'stdout' | 'stderr' | 'on' | 'once'>

async function print({ stdout }: Io, text: string): Promise<void> {
  const error = await new Promise((resolve) => stdout.write(text, resolve))
  if (error) throw permanentError(`Cannot write to standard output (${codeOf(error)}).`)
}

/** Resolves to the exit code. */
async function carryOut(job: Job, io: Io): Promise<number> {
  const { command } = job.settings
  if (command === 'run') await keepToken(job)
  if (command === 'join') await print(io, `${await join(job)}\n`)
  if (command === 'token') {
    await print(io, `${await standingToken(job)}\n`)
    await job.agent.finish()
  }
  if (command !== 'status') return 0
  const { text, error } = await status(job)
  await print(io, `${text}\n`)
  return error ? exitCodeFor(error) : 0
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
    if (args.includes('--version')) {
      await print(io, `${VERSION}\n`)
      return 0
    }
    const { command, flags } = readCommandLine(args)
    if (command === 'sidecar') {
      await sidecar(flags, io, log, stopped)
      return 0
    }
    const settings = readSettings(command, flags, io.env)
    const onTrouble = (error: unknown): void => log.trouble(`In the background: ${lineFor(error)}`)
    const isShortLived = settings.command !== 'run'
    // Two workloads with one folder and one trust may well be two users.
    const shareToken = !settings.agent.trust
    const agent = new MachineAgent(settings.agent, { shareToken, isShortLived, onTrouble })
    stopped.addEventListener('abort', () => agent.close())
    return await carryOut({ agent, settings, env: io.env, log, stopped }, io)
  } catch (error) {
    const cause = stopped.aborted ? retryableError('Stopped before it was done.') : error
    log.tell(failureLine(cause))
    return exitCodeFor(cause)
  } finally {
    ending.abort()
  }
}
