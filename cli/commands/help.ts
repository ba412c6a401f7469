import { type Command, COMMANDS, familyOf } from './catalogue.js'
import { type Flag, FLAGS } from './flags.js'

const FOOTER = `
Settings come from the environment, then from .env. docs/reference/settings.md lists them.
Exit codes: 0 done, 1 failed, 2 wrong usage, 3 no such user, key or trust.
`

/** It is no part of the catalogue, as it has flags and exit codes of its own. */
const AGENT: [string, string] = ['agent', 'On a machine: join, and keep a token fresh.']

function twoColumns(rows: Array<[string, string]>): string {
  const width = Math.max(...rows.map(([left]) => left.length))
  return rows.map(([left, right]) => `  ${left.padEnd(width)}  ${right}\n`).join('')
}

function exampleOf(name: string): string {
  return `  fleet-auth ${name} ${COMMANDS.get(name)?.example}`.trimEnd() + '\n'
}

function summariesOf(names: string[]): Array<[string, string]> {
  return names.map((name) => [name, COMMANDS.get(name)?.summary ?? ''])
}

function commandHelp(name: string, { summary, operands, flags, meanings }: Command): string {
  const rows = flags.map((flag): [string, string] => {
    const { value = '', help }: Flag = FLAGS[flag]
    return [`--${flag} ${value}`, meanings?.[flag] ?? help]
  })
  const usage = [name, operands?.[0], rows.length > 0 && '[flags]'].filter(Boolean).join(' ')
  const list = rows.length > 0 ? `${twoColumns(rows)}\n` : ''
  return `Usage: fleet-auth ${usage}\n\n${summary}\n\n${list}Example:\n${exampleOf(name)}${FOOTER}`
}

/** For a command, for a family such as `user`, or else for all. */
export function helpFor(topic: string): string {
  const command = COMMANDS.get(topic)
  if (command !== undefined) return commandHelp(topic, command)

  const family = familyOf(topic)
  if (family.length > 0) {
    return `Usage: fleet-auth ${topic} <command>

${twoColumns(summariesOf(family))}
Examples:
${family.map(exampleOf).join('')}
Each command has a --help of its own.
`
  }
  return `Usage: fleet-auth <command>

${twoColumns([...summariesOf([...COMMANDS.keys()]), AGENT])}
Each command has a --help of its own, with an example. --version prints the version.
${FOOTER}`
}
