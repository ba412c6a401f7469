// The command's flags and variables. No message quotes a value, which may be a misplaced key.
import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { DAY, secondsIn } from '../../core/options/duration.js'
import type { AgentOptions } from '../agent/options.js'
import { State } from '../agent/state.js'
import { badOption, codeOf } from '../failures.js'
import type { Environment } from '../http/proxy.js'
import { ownerNamed, type TokenFile } from './token-file.js'

const COMMANDS = ['join', 'token', 'run'] as const
const VARIABLES = [
  'server-url',
  'join-key-file',
  'pin',
  'agent-user',
  'agent-prefix',
  'state-dir',
  'tries'
] as const
const RUN_FLAGS = ['token-file', 'mode', 'owner', 'exec', 'check-every', 'rotate-every'] as const

type Flags = Partial<Record<(typeof VARIABLES | typeof RUN_FLAGS)[number], string>>

export interface CommandOptions {
  command: (typeof COMMANDS)[number]
  state: State
  agent: AgentOptions
  tries: number
  tokenFile: TokenFile
  exec: string | undefined
  checkEveryMs: number
}

function readCommandLine(args: string[]): { command: CommandOptions['command']; flags: Flags } {
  const names: string[] = [...VARIABLES, ...RUN_FLAGS]
  const options = Object.fromEntries(names.map((name) => [name, { type: 'string' } as const]))
  const { values, positionals, tokens } = parseArgs({ args, options, strict: false, tokens: true })
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const { name, value, inlineValue } = token
    if (name === 'join-key' || name === 'key') {
      throw badOption('The key is never an argument. Set JOIN_KEY_FILE or JOIN_KEY.')
    }
    if (!names.includes(name)) {
      const flag = /^[a-z-]{1,20}$/.test(name) ? token.rawName : 'by that name'
      throw badOption(`There is no flag ${flag}. See --help.`)
    }
    if (value === undefined || (!inlineValue && value.startsWith('--'))) {
      throw badOption(`--${name} needs a value. See --help.`)
    }
  }
  const command = COMMANDS.find((name) => name === positionals.join(' '))
  if (command === undefined) throw badOption('Give one command: join, token or run. See --help.')
  const foreign = command !== 'run' && RUN_FLAGS.find((name) => name in values)
  if (foreign) throw badOption(`Only run takes --${foreign}.`)
  return { command, flags: values as Flags }
}

function keyIn(file: string): string {
  let key: string
  try {
    key = readFileSync(file, 'utf8')
  } catch (error) {
    throw badOption(`JOIN_KEY_FILE names no file that can be read (${codeOf(error)}).`)
  }
  if (!/\w/.test(key)) throw badOption('The file that JOIN_KEY_FILE names is empty.')
  return key
}

export function readSettings(args: string[], env: Environment): CommandOptions {
  const { command, flags } = readCommandLine(args)
  const setting = (flag: (typeof VARIABLES)[number]): string | undefined =>
    (flags[flag] ?? env[flag.toUpperCase().replaceAll('-', '_')]) || undefined

  const tries = setting('tries') ?? '5'
  if (!/^\s*\d+\s*$/.test(tries)) throw badOption('TRIES must be a whole number.')
  const { mode = '600', owner, exec } = flags
  if (!/^0?[0-7]{3}$/.test(mode)) throw badOption('--mode must be octal, such as 640.')
  const checkEvery = secondsIn(flags['check-every'] ?? '1m')
  if (!(checkEvery >= 1)) throw badOption('--check-every must be 1s or more, such as 5m.')
  const rotateEvery = flags['rotate-every']
  if (rotateEvery !== undefined && !(secondsIn(rotateEvery) >= DAY)) {
    throw badOption('--rotate-every must be 1d or more, such as 30d.')
  }

  const state = new State(resolve(setting('state-dir') ?? '/var/lib/fleet-agent'))
  const path = resolve(flags['token-file'] || state.pathOf('token'))
  if (
    ['credentials', 'password', 'name', 'url', 'ca.pem'].some((name) => state.pathOf(name) === path)
  ) {
    throw badOption('--token-file names a file that the agent needs. Choose another.')
  }
  const agent: AgentOptions = {
    url: setting('server-url'),
    pin: setting('pin'),
    user: setting('agent-user'),
    prefix: setting('agent-prefix'),
    stateDir: state.path,
    rotateEvery
  }
  // Once it has served, the key's file may be deleted.
  if (!state.isJoined) {
    const keyFile = setting('join-key-file')
    agent.joinKey = keyFile === undefined ? env.JOIN_KEY : keyIn(keyFile)
    if (!agent.url && state.read('url') === undefined) {
      throw badOption('Set SERVER_URL to an address that begins with https://.')
    }
    if (!agent.joinKey && state.read('credentials') === undefined) {
      throw badOption('Set JOIN_KEY_FILE or JOIN_KEY. A key begins with fajk_.')
    }
  }
  const tokenFile = { path, mode: parseInt(mode, 8), owner: owner ? ownerNamed(owner) : undefined }
  return {
    command,
    state,
    agent,
    tries: Number(tries),
    tokenFile,
    exec,
    checkEveryMs: checkEvery * 1000
  }
}
