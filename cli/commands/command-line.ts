import { parseArgs } from 'node:util'
import { UsageError } from '../failures.js'
import { type Command, COMMANDS, familyOf } from './catalogue.js'
import { type Flag, type FlagName, FLAGS, type Flags } from './flags.js'

export interface CommandLine {
  /** A command, a family such as `user`, or '' where the words are neither. */
  topic: string
  operands: string[]
  flags: Flags
  wants: 'help' | 'version' | 'run'
  /** Every flag as it was given, repeats included. */
  flagNames: string[]
}

const OPTIONS = {
  ...Object.fromEntries(
    Object.entries<Flag>(FLAGS).map(([name, { value, repeats = false }]) => {
      return [
        name,
        { type: value === undefined ? 'boolean' : 'string', multiple: repeats } as const
      ]
    })
  ),
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
  yes: { type: 'boolean', short: 'y' }
} as const

const TAKES_NAMES = /^(user|key|api-key|trust) /
const PASSWORD_FLAG = /^--password(=|$)/
const API_KEY_FLAG = /^--api-key(=|$)/
const REVERSED_ORDER = /^-\w{2}/
const SENTENCE_END = /\.(\s|$)/
const TAKES_NO_PASSWORD = 'a password is never an argument: use --password-stdin'
const TAKES_NO_API_KEY = 'an API key is never an argument: set FLEET_AUTH_API_KEY'

type Parsed = ReturnType<
  typeof parseArgs<{ options: typeof OPTIONS; allowPositionals: true; tokens: true }>
>

/** Standing alone, the value in `--sort -name` would be read as a flag. */
function withOrderJoined(args: string[]): string[] {
  const at = args.findIndex((arg) => arg === '--sort' || arg === '--')
  const order = args[at + 1] ?? ''
  const isReversed = args[at] === '--sort' && REVERSED_ORDER.test(order)
  return isReversed ? args.toSpliced(at, 2, `--sort=${order}`) : args
}

function parse(args: string[]): Parsed {
  try {
    return parseArgs({ args, options: OPTIONS, allowPositionals: true, tokens: true })
  } catch (error) {
    if (args.some((arg) => PASSWORD_FLAG.test(arg))) throw new UsageError(TAKES_NO_PASSWORD)
    if (args.some((arg) => API_KEY_FLAG.test(arg))) throw new UsageError(TAKES_NO_API_KEY)
    throw new UsageError((error as Error).message.split(SENTENCE_END, 1).join())
  }
}

export function topicOf([first = '', second = '']: string[]): string {
  if (COMMANDS.has(`${first} ${second}`)) return `${first} ${second}`
  const isTopic = COMMANDS.has(first) || familyOf(first).length > 0
  return isTopic && !first.includes(' ') ? first : ''
}

/** xargs and the shell leave a list from Windows its carriage returns, which no name has. */
function withoutLineEnds(names: string[]): string[] {
  const trimmed = names
    .filter((name) => name !== '\r')
    .map((name) => name.replace(/^\uFEFF?(.+)\r$/, '$1'))
  return trimmed.length > 0 ? trimmed : names
}

export function readCommandLine(args: string[]): CommandLine {
  const { values, positionals, tokens } = parse(withOrderJoined(args))
  const { help, version, ...flags } = values
  const asksForHelp = positionals[0] === 'help'
  const words = positionals.slice(asksForHelp ? 1 : 0)
  const topic = topicOf(words)
  const operands = words.slice(topic.split(' ').length)
  const mayBeName = version || (help && operands.length > 0)
  if (mayBeName && !asksForHelp && TAKES_NAMES.test(topic)) {
    const flag = version ? '-v or --version' : '-h or --help'
    throw new UsageError(
      `nothing was done, as ${flag} may be a name: put -- before names that begin with a dash`
    )
  }
  const wantsMore = help || asksForHelp ? 'help' : 'run'
  return {
    topic,
    operands: TAKES_NAMES.test(topic) ? withoutLineEnds(operands) : operands,
    flags: flags as Flags,
    wants: version ? 'version' : wantsMore,
    flagNames: tokens.flatMap((token) => (token.kind === 'option' ? token.name : []))
  }
}

export function notOnServer(topic: string, advice: string): UsageError {
  return new UsageError(
    `${topic} cannot call a server: run it beside the server's database, and ${advice}`
  )
}

/** No message quotes an operand, which may be a password in the wrong place. */
export function commandOf({ topic, operands, flagNames }: CommandLine): Command {
  const command = COMMANDS.get(topic)
  if (command === undefined) throw new UsageError(`give a command: ${choicesAfter(topic)}`)

  if (command.needsDatabase && flagNames.includes('url')) throw notOnServer(topic, 'drop --url')
  const foreign = flagNames.find((name) => !command.flags.includes(name as FlagName))
  if (foreign !== undefined) throw new UsageError(`${topic} does not take --${foreign}`)
  // The last would win, and --group a --group b would leave a out. Import has always let it.
  const single = flagNames.filter((name) => !('repeats' in FLAGS[name as FlagName]))
  const repeated = single.find((name, index) => single.indexOf(name) !== index)
  if (repeated !== undefined && topic !== 'import') {
    throw new UsageError(`--${repeated} may be given only once`)
  }

  const [usage, least = 0, most = 0] = command.operands ?? []
  if (operands.length >= least && operands.length <= most) return command
  const hint = operands.length > most && command.flags.includes('password-stdin')
  const takes = usage === undefined ? 'no arguments' : `one argument, ${usage}`
  throw new UsageError(`${topic} takes ${takes}${hint ? `, and ${TAKES_NO_PASSWORD}` : ''}`)
}

function choicesAfter(topic: string): string {
  const names =
    topic === '' ? [...COMMANDS.keys()].map((name) => name.split(' ')[0]) : familyOf(topic)
  return [...new Set(names)].join(', ')
}
