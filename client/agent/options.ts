import { resolve } from 'node:path'
import { DAY, secondsIn } from '../../core/options/duration.js'
import { checkUrl } from '../http/index.js'
import { bare, checkCa, checkPin, demand, demandKnown } from '../options.js'

/**
 * The options of `createAgent`. Give `stateDir`, or `url`, `user` and `password`, or `url`, `trust`
 * and `identityToken`.
 */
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
  /** The trust that lets this workload in, in place of a join key or a password. */
  trust?: string
  /** With `trust`. Gives the platform's token, and is called for each login. */
  identityToken?: () => string | Promise<string>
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

const TEXTS = ['url', 'stateDir', 'joinKey', 'user', 'prefix', 'password', 'pin', 'trust'] as const
const NAMES: string[] = [...TEXTS, 'ca', 'scopes', 'rotateEvery', 'identityToken']
const OF_A_PASSWORD = ['joinKey', 'user', 'prefix', 'password', 'rotateEvery'] as const

function isScopeList(scopes: unknown): boolean {
  const isScope = (scope: unknown): boolean => typeof scope === 'string' && /^\S+$/.test(scope)
  return Array.isArray(scopes) && scopes.length > 0 && scopes.every(isScope)
}

function checkTrust(options: AgentOptions): void {
  const { url, stateDir, trust, identityToken } = options
  demand(trust && typeof identityToken === 'function', 'Give trust and identityToken, a function.')
  demand(/^[\w.-]{1,40}$/.test(trust), "A trust's name has up to 40 letters, digits, ., - and _.")
  demand(url || stateDir, "Give url, the server's address.")
  const other = OF_A_PASSWORD.find((name) => options[name])
  demand(!other, `A workload with a trust has no password and chooses no name. Leave out ${other}.`)
}

/** Empty text counts as left out, as an unset variable often gives it. */
export function checkOptions(options: AgentOptions = {}): CheckedAgentOptions {
  demandKnown(options, NAMES)
  for (const name of TEXTS) {
    demand(typeof (options[name] ?? '') === 'string', `The option "${name}" must be a string.`)
  }
  const { url, stateDir, user, prefix, password, scopes, rotateEvery, trust, identityToken } =
    options
  const [joinKey, pin] = [bare(options.joinKey), checkPin(options.pin)]
  const period = (rotateEvery ?? '') === '' ? undefined : secondsIn(rotateEvery)

  if (trust || identityToken) checkTrust(options)
  else {
    demand(
      stateDir ? !password : url && user && password,
      'Give stateDir, or url, user and password.'
    )
  }
  demand(stateDir || !(joinKey || period), 'joinKey and rotateEvery need a stateDir.')
  demand(!/[:\p{Cc}]/u.test([user, prefix].join('')), 'A name has no colon or control character.')
  demand(!/\W/.test(joinKey ?? ''), 'Give the join key alone: it has only letters, digits and _.')
  demand(!scopes || isScopeList(scopes), 'The option "scopes" must be an array of some scopes.')
  demand(period === undefined || period >= DAY, 'Rotate every day or more, such as every 30d.')

  return {
    url: url ? checkUrl(url) : undefined,
    stateDir: stateDir ? resolve(stateDir) : undefined,
    user: user || undefined,
    scopes: scopes ? [...scopes] : undefined,
    rotateEvery: period,
    trust: trust || undefined,
    identityToken,
    joinKey,
    prefix,
    password,
    pin,
    ca: checkCa(options.ca)
  }
}
