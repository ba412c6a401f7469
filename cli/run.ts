// From a command line to its exit code.
import { describeSafely, FleetAuthError, OptionError } from '../core/errors.js'
import { Failure } from '../server/failure.js'
import { nodeProblem } from '../server/node-version.js'
import { version } from '../server/version.js'
import {
  type CommandLine,
  commandOf,
  notOnServer,
  readCommandLine,
  topicOf
} from './commands/command-line.js'
import { helpFor } from './commands/help.js'
import { NotFound, OutputLost, UsageError } from './failures.js'
import { type Io, print, tell } from './io.js'
import { isServerNamed } from './remote/is-named.js'
import { settingsFor } from './settings.js'

export async function run(args: string[], io: Io): Promise<number> {
  // Each write of a result reports its own failure, and whoever reads our messages may leave.
  for (const stream of [io.stdout, io.stderr]) stream.on('error', () => {})

  // From the first words, in case a flag is so wrong that the line cannot be read.
  let topic = topicOf(args)
  try {
    const line = readCommandLine(args)
    topic = line.topic
    if (line.wants === 'run') await carryOut(line, io)
    else await print(io, line.wants === 'help' ? helpFor(topic) : `${version}\n`)
    return 0
  } catch (error) {
    if (!(error instanceof OutputLost)) tell(io, `fleet-auth: ${messageOf(error, topic)}`)
    return exitCodeOf(error)
  }
}

async function carryOut(line: CommandLine, io: Io): Promise<void> {
  const command = commandOf(line)
  const settings = await settingsFor(command, line.flags, io)
  const invocation = { io, settings, operands: line.operands, flags: line.flags }
  if (command.needsDatabase && isServerNamed(invocation)) {
    throw notOnServer(line.topic, 'unset FLEET_AUTH_URL')
  }
  const runCommand = await command.load()
  try {
    await runCommand(invocation)
  } catch (error) {
    // The module that words these brings the database's code with it.
    if (!(error instanceof OptionError)) throw error
    const { inTermsOfSettings } = await import('../server/settings/plugin-options.js')
    throw inTermsOfSettings(error, settings)
  }
}

function messageOf(error: unknown, topic: string): string {
  const helpCommand = ['fleet-auth', topic, '--help'].filter(Boolean).join(' ')
  if (error instanceof UsageError) return `${error.message} (see ${helpCommand})`
  if (error instanceof Failure || error instanceof FleetAuthError) return error.message
  return nodeProblem() ?? `unexpected failure: ${JSON.stringify(describeSafely(error))}`
}

function exitCodeOf(error: unknown): number {
  if (error instanceof UsageError) return 2
  return error instanceof NotFound ? 3 : 1
}
