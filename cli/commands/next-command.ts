// A command for the reader to paste, which reaches the same server as the one that prints it.
import { resolve } from 'node:path'
import { shellWord } from '../../core/joining/join-command.js'
import type { Context } from './administer.js'
import type { Flags } from './flags.js'

export function flagWords(flags: Flags): string[] {
  return Object.entries(flags).flatMap(([name, value]) => {
    if (value === undefined) return []
    if (value === true) return `--${name}`
    // Standing alone, such a value would be read as a flag.
    return [value]
      .flat()
      .map((one) => `--${name}${one.startsWith('-') ? '=' : ' '}${shellWord(one)}`)
  })
}

export function nextCommand(context: Context, name: string, flags: Flags): string {
  const program = context.io.env.npm_lifecycle_event === 'npx' ? 'npx fleet-auth' : 'fleet-auth'
  const caFile = context.flags['ca-file']
  const server = { url: context.serverUrl, 'ca-file': caFile && resolve(caFile) }
  return [program, name, ...flagWords({ ...flags, ...server })].join(' ')
}
