#!/usr/bin/env node
import { describeSafely, FleetAuthError } from '../core/errors.js'
import { Failure } from '../server/failure.js'
import { nodeProblem } from '../server/node-version.js'
import { readSettings } from '../server/settings/index.js'
import { version } from '../server/version.js'
import { commandOf, readCommandLine, topicOf } from './commands/command-line.js'
import { helpFor } from './commands/help.js'
import { NotFound, UsageError } from './failures.js'
import { print } from './stdout.js'

const args = process.argv.slice(2)
// From the first words, in case a flag is so wrong that the line cannot be read.
let topic = topicOf(args)

async function main(): Promise<void> {
  const line = readCommandLine(args)
  if (line.wants !== 'run') {
    await print(line.wants === 'help' ? helpFor(line.topic) : `${version}\n`)
    return
  }
  topic = line.topic

  const run = await commandOf(line).load()
  const settings = readSettings()
  await run({ settings, operands: line.operands, flags: line.flags }).catch(async (error) => {
    const { inTermsOfSettings } = await import('../server/settings/plugin-options.js')
    throw inTermsOfSettings(error, settings)
  })
}

function messageOf(error: unknown): string {
  const helpCommand = ['fleet-auth', topic, '--help'].filter(Boolean).join(' ')
  if (error instanceof UsageError) return `${error.message} (see ${helpCommand})`
  if (error instanceof Failure || error instanceof FleetAuthError) return error.message
  return nodeProblem() ?? `unexpected failure: ${JSON.stringify(describeSafely(error))}`
}

function exitCodeOf(error: unknown): number {
  if (error instanceof UsageError) return 2
  return error instanceof NotFound ? 3 : 1
}

// Whoever reads our messages may leave. That is no reason to stop.
process.stderr.on('error', () => {})

try {
  await main()
} catch (error) {
  process.stderr.write(`fleet-auth: ${messageOf(error)}\n`)
  process.exitCode = exitCodeOf(error)
}
