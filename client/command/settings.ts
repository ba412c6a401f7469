// The command's flags and variables. No message quotes a value, which may be a misplaced key.
import { readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { parseArgs } from 'node:util'
import { DAY, secondsIn } from '../../core/options/duration.js'
import { hasBegunAgain } from '../agent/joining-again.js'
import type { AgentOptions } from '../agent/options.js'
import { State } from '../agent/state.js'
import { badOption, codeOf, ifPossible } from '../failures.js'
import type { Environment } from '../http/proxy.js'
import { demand } from '../options.js'
import { noIdentityIn } from './failure.js'
import { identityTokenIn } from './identity-token-file.js'
import { ownerNamed, type TokenFile } from './token-file.js'

const AGENT_COMMANDS = ['join', 'token', 'run', 'status'] as const
const COMMANDS = [...AGENT_COMMANDS, 'sidecar'] as const
const VARIABLES = [
  'server-url',
  'join-key-file',
  'pin',
  'ca-file',
  'agent-user',
  'agent-prefix',
  'state-dir',
  'trust',
  'identity-token-file',
  'tries'
] as const
const RUN_FLAGS = ['token-file', 'mode', 'owner', 'exec', 'check-every', 'rotate-every'] as const
const SIDECAR_FLAGS = ['api-key-file', 'listen', 'outage-grace', 'max-lag'] as const
const OF_THE_SERVER = ['server-url', 'pin', 'ca-file']
const OF_A_JOIN = ['join-key-file', 'agent-user', 'agent-prefix'] as const
const OF_A_PASSWORD = ['again', 'rotate-every'] as const
/** The flags that take no value, each with its command. */
const SWITCHES = { again: 'join', fresh: 'token', json: 'status' } as const

type Flag = (typeof VARIABLES | typeof RUN_FLAGS | typeof SIDECAR_FLAGS)[number]
export type Flags = Partial<Record<Flag, string>> & Switches
type Setting = (flag: (typeof VARIABLES)[number] | 'api-key-file') => string | undefined
type Switches = Partial<Record<keyof typeof SWITCHES, boolean>>

export interface CommandOptions extends Switches {
  command: (typeof AGENT_COMMANDS)[number]
  state: State
  agent: AgentOptions
  tries: number
  tokenFile: TokenFile
  exec: string | undefined
  /** In seconds. Without it, the server sets the pace. */
  checkEvery: number | undefined
}

function commandsWith(flag: string): readonly string[] {
  if (flag === 'check-every') return ['run', 'token']
  if (flag in SWITCHES) return [SWITCHES[flag as keyof Switches]]
  if (flag === 'mode' || flag === 'owner') return ['run', 'sidecar']
  if (SIDECAR_FLAGS.some((name) => name === flag)) return ['sidecar']
  if (RUN_FLAGS.some((name) => name === flag)) return ['run']
  return OF_THE_SERVER.includes(flag) ? COMMANDS : AGENT_COMMANDS
}

export function readCommandLine(args: string[]): {
  command: (typeof COMMANDS)[number]
  flags: Flags
} {
  const names: string[] = [...VARIABLES, ...RUN_FLAGS, ...SIDECAR_FLAGS]
  const options = Object.fromEntries(names.map((name) => [name, { type: 'string' } as const]))
  const { values, positionals, tokens } = parseArgs({ args, options, strict: false, tokens: true })
  for (const token of tokens) {
    if (token.kind !== 'option') continue
    const { name, value, inlineValue } = token
    if (name === 'join-key' || name === 'key') {
      throw badOption('The key is never an argument. Set JOIN_KEY_FILE or JOIN_KEY.')
    }
    demand(name !== 'api-key', 'The key is never an argument. Set API_KEY_FILE or API_KEY.')
    if (Object.hasOwn(SWITCHES, name)) continue
    if (!names.includes(name)) {
      const flag = /^[a-z-]{1,20}$/.test(name) ? token.rawName : 'by that name'
      throw badOption(`There is no flag ${flag}. See --help.`)
    }
    if (value === undefined || (!inlineValue && value.startsWith('--'))) {
      throw badOption(`--${name} needs a value. See --help.`)
    }
  }
  const command = COMMANDS.find((name) => name === positionals.join(' '))
  if (command === undefined) {
    throw badOption('Give one command: join, token, run, status or sidecar. See --help.')
  }
  for (const [name, value] of Object.entries(values)) {
    if (name in SWITCHES && value !== true) throw badOption(`--${name} takes no value.`)
    const takers = commandsWith(name)
    if (takers.includes(command)) continue
    demand(takers !== AGENT_COMMANDS, `The sidecar does not take --${name}.`)
    const verb = takers.length === 1 ? 'takes' : 'take'
    throw badOption(`Only ${takers.join(' and ')} ${verb} --${name}.`)
  }
  return { command, flags: values as Flags }
}

export function textIn(file: string, variable: string): string {
  let text: string
  try {
    text = readFileSync(file, 'utf8')
  } catch (error) {
    throw badOption(`${variable} names no file that can be read (${codeOf(error)}).`)
  }
  if (!/\w/.test(text)) throw badOption(`The file that ${variable} names is empty.`)
  return text
}

export function caIn(file: string): string {
  // Without the zero bytes and the byte-order mark of a file that Windows saved.
  const ca = textIn(file, 'CA_FILE').replace(/[\0\uFEFF\uFFFD]/g, '')
  if (ca.includes('-BEGIN CERTIFICATE-')) return ca
  throw badOption('The file that CA_FILE names holds no certificate in PEM.')
}

/** Once a key has served, its file may be deleted. A join whose reply was lost may have served. */
function joinKeyFrom(
  file: string | undefined,
  env: Environment,
  isNeeded: boolean,
  hint: string
): string | undefined {
  const read = (): string | undefined => (file ? textIn(file, 'JOIN_KEY_FILE') : env.JOIN_KEY)
  if (!isNeeded) return ifPossible(read)
  const key = read()
  if (!key) throw badOption(`Set JOIN_KEY_FILE or JOIN_KEY. A key begins with fajk_.${hint}`)
  return key
}

/** What a workload has in place of a join key. It uses a state folder only if it names one. */
function trustOptions(command: string, flags: Flags, setting: Setting): AgentOptions {
  const [trust, file, stateDir] = [
    setting('trust'),
    setting('identity-token-file'),
    setting('state-dir')
  ]
  demand(trust && file, 'Set both TRUST and IDENTITY_TOKEN_FILE, or neither.')
  demand(
    setting('server-url') || stateDir,
    'Set SERVER_URL to an address that begins with https://.'
  )
  const other = OF_A_JOIN.find(setting) ?? OF_A_PASSWORD.find((flag) => flags[flag])
  demand(
    !other,
    `With TRUST there is no join, no password and no choice of name. Leave out --${other}.`
  )
  demand(
    command !== 'run' || stateDir || flags['token-file'],
    'Give --token-file, as there is no state folder.'
  )
  return { trust, stateDir, identityToken: () => identityTokenIn(file) }
}

/** A flag, or else its variable. */
export function settingsIn(flags: Flags, env: Environment): Setting {
  return (flag) => (flags[flag] ?? env[flag.toUpperCase().replaceAll('-', '_')]) || undefined
}

export function permissionsIn(flags: Flags, defaultMode: string): Omit<TokenFile, 'path'> {
  const { mode = defaultMode, owner } = flags
  demand(/^0?[0-7]{3}$/.test(mode), '--mode must be octal, such as 640.')
  return { mode: parseInt(mode, 8), owner: owner ? ownerNamed(owner) : undefined }
}

export function readSettings(
  command: CommandOptions['command'],
  flags: Flags,
  env: Environment
): CommandOptions {
  const setting = settingsIn(flags, env)
  const tries = setting('tries') ?? '5'
  if (!/^\s*\d+\s*$/.test(tries)) throw badOption('TRIES must be a whole number.')
  const permissions = permissionsIn(flags, '600')
  const checkEvery =
    flags['check-every'] === undefined ? undefined : secondsIn(flags['check-every'])
  if (checkEvery !== undefined && !(checkEvery >= 1)) {
    throw badOption('--check-every must be 1s or more, such as 5m.')
  }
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
  const caFile = setting('ca-file')
  const agent: AgentOptions = {
    url: setting('server-url'),
    pin: setting('pin'),
    ca: caFile && caIn(caFile),
    user: setting('agent-user'),
    prefix: setting('agent-prefix'),
    stateDir: state.path,
    rotateEvery
  }
  const { again, fresh, json } = flags
  if (setting('trust') || setting('identity-token-file')) {
    demand(!env.JOIN_KEY, 'Set TRUST or JOIN_KEY, and not both.')
    Object.assign(agent, trustOptions(command, flags, setting))
  } else if (command === 'join' || (command !== 'status' && !state.isJoined)) {
    const hint = state.isJoined ? '' : ` ${noIdentityIn(state)}`
    if ((again || !state.isJoined) && !agent.url && state.read('url') === undefined) {
      throw badOption(`Set SERVER_URL to an address that begins with https://.${hint}`)
    }
    const isNeeded =
      again && state.isJoined ? !hasBegunAgain(state) : state.read('credentials') === undefined
    agent.joinKey = joinKeyFrom(setting('join-key-file'), env, isNeeded, hint)
  }
  return {
    command,
    state,
    agent,
    tries: Number(tries),
    tokenFile: { path, ...permissions },
    exec: flags.exec,
    again,
    fresh,
    json,
    checkEvery
  }
}
