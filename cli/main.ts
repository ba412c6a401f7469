#!/usr/bin/env node
import { parseArgs, type ParseArgsConfig } from 'node:util'
import { describeSafely, FleetAuthError } from '../core/errors.js'
import { Failure } from './failure.js'
import { nodeProblem } from './node-version.js'
import { readSettings, type Settings } from './settings/index.js'
import { version } from './version.js'

const ENCODINGS = 'utf-8, utf-16le, utf-16be, latin1 or windows-1252'

const HELP = `Usage: fleet-auth <command>

  serve         Run the server. A first run makes all that it needs.
  import FILE   Add users from JSON Lines, a JSON array, CSV or htpasswd. FILE may be -.
                  --dry-run         Check the file, and change nothing.
                  --skip-existing   Leave out the names that exist, instead of refusing the file.
                  --clear-passwords Take passwords as clear, even if they look like another system's
                                    hash or lock marker.
                  --with-access     Take groups and scopes from another system's file too.
                  --encoding NAME   ${ENCODINGS}. Default: detected.
  export        Write all users to standard output, as JSON Lines that import reads.

  --help, --version

Settings come from the environment, then from .env. docs/settings.md lists them.
`

const OPTIONS = {
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  'dry-run': { type: 'boolean' },
  'skip-existing': { type: 'boolean' },
  'clear-passwords': { type: 'boolean' },
  'with-access': { type: 'boolean' },
  encoding: { type: 'string' }
} satisfies ParseArgsConfig['options']

class UsageError extends Failure {}

type Arguments = ReturnType<typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true }>>

function readArguments(): Arguments {
  try {
    return parseArgs({ options: OPTIONS, allowPositionals: true })
  } catch (error) {
    const firstSentence = (error as Error).message.split('. ', 1).join()
    throw new UsageError(firstSentence)
  }
}

/** Each command is loaded on demand, so that none waits for the others' libraries. */
async function chooseCommand(): Promise<((settings: Settings) => Promise<void>) | string> {
  const { values, positionals } = readArguments()
  const [command, ...operands] = positionals
  if (values.version) return version + '\n'
  if (values.help || command === 'help') return HELP

  if (command === 'import') {
    const [file] = operands
    if (file === undefined || operands.length > 1) {
      throw new UsageError('import takes one file, or - for standard input')
    }
    const { importUsers } = await import('./import/index.js')
    return (settings) =>
      importUsers(settings, file, {
        dryRun: values['dry-run'],
        skipExisting: values['skip-existing'],
        clearPasswords: values['clear-passwords'],
        withAccess: values['with-access'],
        encoding: values.encoding
      })
  }
  if (command !== 'serve' && command !== 'export') {
    throw new UsageError('give a command: serve, import or export')
  }
  if (operands.length + Object.keys(values).length > 0) {
    throw new UsageError(`${command} takes no arguments`)
  }
  return command === 'serve'
    ? (await import('./serve.js')).serve
    : (await import('./export.js')).exportUsers
}

async function main(): Promise<void> {
  const command = await chooseCommand()
  if (typeof command === 'string') {
    process.stdout.write(command)
    return
  }
  const settings = readSettings()
  await command(settings).catch(async (error: unknown) => {
    const { inTermsOfSettings } = await import('./settings/plugin-options.js')
    throw inTermsOfSettings(error, settings)
  })
}

function messageOf(error: unknown): string {
  if (error instanceof UsageError) return `${error.message} (see fleet-auth --help)`
  if (error instanceof Failure || error instanceof FleetAuthError) return error.message
  return nodeProblem() ?? `unexpected failure: ${JSON.stringify(describeSafely(error))}`
}

// Whoever reads our messages may leave. That is no reason to stop.
process.stderr.on('error', () => {})

try {
  await main()
} catch (error) {
  process.stderr.write(`fleet-auth: ${messageOf(error)}\n`)
  process.exitCode = error instanceof UsageError ? 2 : 1
}
