import { resolve } from 'node:path'
import { DAY, secondsIn } from '../../core/options/duration.js'
import { checkUrl } from '../http/index.js'
import { bare, checkCa, demand, demandKnown } from '../options.js'

/** The options of `createAgent`. Give `stateDir`, or else `url`, `user` and `password`. */
export interface AgentOptions {
  /** The server, with any path before `/session`. It is remembered in `stateDir`. */
  url?: string
  /** The folder that holds this machine's identity, as `join.sh` makes it. */
  stateDir?: string
  /** For the first start. */
  joinKey?: string
  /** The name to join with, or with `password` a user that an admin made. */
  user?: string
  /** The join key's prefix, if it has one. */
  prefix?: string
  /** In place of `stateDir`. */
  password?: string
  /** Serves only to fetch a `ca.pem` that is missing or no longer vouches for the server. */
  pin?: string
  /** Certificates in PEM that vouch for the server. */
  ca?: string | Uint8Array
  /** Asks for tokens with only these. */
  scopes?: readonly string[]
  /** Seconds, or text such as `30d`. A day or more. Off by default. */
  rotateEvery?: number | string
}

export interface CheckedAgentOptions extends AgentOptions {
  ca?: string
  /** In seconds. */
  rotateEvery?: number
}

const TEXTS = ['url', 'stateDir', 'joinKey', 'user', 'prefix', 'password', 'pin'] as const
const NAMES: string[] = [...TEXTS, 'ca', 'scopes', 'rotateEvery']

function isScopeList(scopes: unknown): boolean {
  const isScope = (scope: unknown): boolean => typeof scope === 'string' && /^\S+$/.test(scope)
  return Array.isArray(scopes) && scopes.length > 0 && scopes.every(isScope)
}

/** Empty text counts as left out, as an unset variable often gives it. */
export function checkOptions(options: AgentOptions = {}): CheckedAgentOptions {
  demandKnown(options, NAMES)
  for (const name of TEXTS) {
    demand(typeof (options[name] ?? '') === 'string', `The option "${name}" must be a string.`)
  }
  const { url, stateDir, user, prefix, password, scopes, rotateEvery } = options
  const [joinKey, pin] = [bare(options.joinKey), bare(options.pin)]
  const period = (rotateEvery ?? '') === '' ? undefined : secondsIn(rotateEvery)

  demand(
    stateDir ? !password : url && user && password,
    'Give stateDir, or url, user and password.'
  )
  demand(stateDir || !(joinKey || period), 'joinKey and rotateEvery need a stateDir.')
  demand(!/[:\p{Cc}]/u.test([user, prefix].join('')), 'A name has no colon or control character.')
  demand(!/\W/.test(joinKey ?? ''), 'Give the join key alone: it has only letters, digits and _.')
  demand(
    !pin || /^sha256\/\/[A-Za-z0-9+/]{43}=$/.test(pin),
    'The pin must be sha256// and 44 characters, as the server prints it.'
  )
  demand(!scopes || isScopeList(scopes), 'The option "scopes" must be an array of some scopes.')
  demand(period === undefined || period >= DAY, 'Rotate every day or more, such as every 30d.')

  return {
    url: url ? checkUrl(url) : undefined,
    stateDir: stateDir ? resolve(stateDir) : undefined,
    user: user || undefined,
    scopes: scopes ? [...scopes] : undefined,
    rotateEvery: period,
    joinKey,
    prefix,
    password,
    pin,
    ca: checkCa(options.ca)
  }
}
