import { networkOf } from '../api/caller-address.js'
import { nameProblem } from '../api/fields.js'
import { sleepUntil } from '../clock.js'
import { FleetAuthError } from '../errors.js'
import { idOfJoinKey, withoutKeys } from '../joining/key-format.js'
import type { Log } from '../log.js'
import type { Config } from '../options/config.js'
import type { RefusedLogin } from '../types.js'
import { type Account, type Credentials, isInForce, mistakeIn } from './credentials.js'
import type { Passwords } from './hasher.js'
import { looksGenerated } from './hashes.js'
import { Throttle } from './throttle.js'

/**
 * Every refusal takes this long: well above our slow hash, and below the 500 ms after which agents
 * give up.
 */
const REFUSAL_MS = 300

/** One more than a name may have, so that a longer one cannot pass for a real one. */
const NAME_KEY_LENGTH = 101

export interface Admitted<Holder extends Account> {
  account: Holder
  secret: Holder['secrets'][number]
  credentials: Credentials
}

export interface AuthenticatorParts<Holder> {
  kind: RefusedLogin['kind']
  find: (name: string) => Holder | undefined | Promise<Holder | undefined>
  passwords: Passwords
  onRefused: (refused: RefusedLogin, account: Holder | undefined) => void
  log: Log
  config: Pick<Config, 'guessLimit' | 'guessWindow'>
}

interface Candidate<Holder> {
  credentials: Credentials
  account: Holder | undefined
}

interface Refusal {
  reason: RefusedLogin['reason']
  retryAfter?: number
  mistake?: string | undefined
}

/** The one place that decides whether a password is valid. Agents and admins have one each. */
export class Authenticator<Holder extends Account> {
  readonly outcomes = { ok: 0, refused: 0, throttled: 0, unavailable: 0 }
  /** Apart, so that a flood of made-up names cannot push out the count for a real one. */
  readonly #guesses: Record<'known' | 'unknown', Throttle>
  /**
   * One slow check at a time for a name and network: parallel guesses cannot outrun the count, and
   * repeats share a hash.
   */
  readonly #slowChecks = new Map<string, Promise<unknown>>()

  constructor(private readonly parts: AuthenticatorParts<Holder>) {
    const { guessLimit, guessWindow } = parts.config
    this.#guesses = {
      known: new Throttle(guessLimit, guessWindow),
      unknown: new Throttle(guessLimit, guessWindow)
    }
  }

  /**
   * `readings` are the ways to read what the caller sent: none, one, or for OAuth two. They count
   * as one guess. The Authorization `header` serves only to explain a refusal.
   */
  async admit(
    readings: Credentials[],
    address: string,
    header?: string
  ): Promise<Admitted<Holder>> {
    const began = performance.now()
    const candidates: Array<Candidate<Holder>> = []
    let verdict: Admitted<Holder> | Refusal
    try {
      for (const credentials of readings) {
        const possible = nameProblem(credentials.name) === undefined
        candidates.push({
          credentials,
          account: possible ? await this.parts.find(credentials.name) : undefined
        })
      }
      verdict = await this.#judge(candidates, address)
    } catch (error) {
      this.outcomes.unavailable++
      throw error
    }

    if ('account' in verdict && verdict.account.active) {
      this.outcomes.ok++
      return verdict
    }
    // A banned agent's right password is no guess, so its retries are not counted.
    const refusal: Refusal = 'account' in verdict ? { reason: 'banned' } : verdict
    const error = this.#refuse(
      { ...refusal, mistake: mistakeIn(readings, header) },
      candidates,
      address
    )
    if (readings.length > 0) await sleepUntil(began + REFUSAL_MS)
    throw error
  }

  async #judge(
    candidates: Array<Candidate<Holder>>,
    address: string
  ): Promise<Admitted<Holder> | Refusal> {
    if (candidates.length === 0) return { reason: 'no_credentials' }
    const { match, undecided } = this.#matchQuickly(candidates)
    if (match?.secret.unguessable) return match

    const network = networkOf(address)
    const pairs = new Map(candidates.map((candidate) => [pairOf(network, candidate), candidate]))
    const waits = [...pairs].map(([pair, candidate]) => this.#guessesAt(candidate).blockedFor(pair))
    const retryAfter = Math.max(...waits)
    if (retryAfter > 0) return { reason: 'throttled', retryAfter }
    if (match !== undefined) return match
    if (undecided.length === 0) return this.#countMiss(pairs, address)

    const ahead = [...pairs.keys()]
      .map((pair) => this.#slowChecks.get(pair))
      .find((check) => check !== undefined)
    if (ahead !== undefined) return ahead.then(() => this.#judge(candidates, address))

    const check = this.#matchSlowly(undecided, network)
      .then((found) => found ?? this.#countMiss(pairs, address))
      .finally(() => pairs.forEach((_, pair) => this.#slowChecks.delete(pair)))
    pairs.forEach((_, pair) => this.#slowChecks.set(pair, check))
    return check
  }

  #matchQuickly(candidates: Array<Candidate<Holder>>): {
    match?: Admitted<Holder>
    undecided: Array<Admitted<Holder>>
  } {
    const undecided: Array<Admitted<Holder>> = []
    for (const { credentials, account } of candidates) {
      if (account === undefined) continue
      for (const secret of account.secrets) {
        if (!isInForce(secret)) continue
        const matched = this.parts.passwords.matchQuickly(secret.hash, credentials.password)
        if (matched === true) return { match: { account, secret, credentials }, undecided }
        if (matched === undefined) undecided.push({ account, secret, credentials })
      }
    }
    return { undecided }
  }

  async #matchSlowly(
    undecided: Array<Admitted<Holder>>,
    network: string
  ): Promise<Admitted<Holder> | undefined> {
    for (const option of undecided) {
      if (await this.parts.passwords.matchSlowly(option.secret.hash, option.credentials, network)) {
        return option
      }
    }
    return undefined
  }

  #guessesAt({ account }: Candidate<Holder>): Throttle {
    return this.#guesses[account === undefined ? 'unknown' : 'known']
  }

  #countMiss(pairs: Map<string, Candidate<Holder>>, address: string): Refusal {
    for (const [pair, candidate] of pairs) {
      if (this.#guessesAt(candidate).count(pair)) {
        this.parts.log.warn(
          { kind: this.parts.kind, user: loggableName(candidate), address },
          'too many wrong passwords'
        )
      }
    }
    const exists = [...pairs.values()].some(({ account }) => account !== undefined)
    return { reason: exists ? 'wrong_password' : 'unknown_name' }
  }

  #refuse(
    { reason, retryAfter, mistake }: Refusal,
    candidates: Array<Candidate<Holder>>,
    address: string
  ): FleetAuthError {
    const { kind, log, onRefused } = this.parts
    const named = candidates.find(({ account }) => account !== undefined) ?? candidates[0]
    const refused = { kind, user: named && loggableName(named), address, reason }
    log.warn(refused, 'login refused')
    onRefused(refused, named?.account)
    this.outcomes[reason === 'throttled' ? 'throttled' : 'refused']++

    if (reason === 'throttled') {
      return new FleetAuthError(
        'too_many_attempts',
        'Too many wrong passwords for this name from this address. ' +
          'Wait as long as Retry-After says.',
        retryAfter
      )
    }
    if (mistake !== undefined) return new FleetAuthError('invalid_credentials', mistake)
    const whose = kind === 'admin' ? 'an admin' : 'an active user'
    return new FleetAuthError(
      'invalid_credentials',
      reason === 'no_credentials'
        ? `Send the name and password of ${whose} with Basic auth.`
        : `The name and password are not those of ${whose}.`
    )
  }
}

/** What guesses are counted by. */
function pairOf(network: string, { credentials }: Candidate<Account>): string {
  return `${network} ${credentials.name.slice(0, NAME_KEY_LENGTH)}`
}

/** A client that mixes up its fields sends a password or a token as the name. */
function loggableName({ account, credentials: { name } }: Candidate<Account>): string | undefined {
  const isSecret = looksGenerated(name) || idOfJoinKey(name) !== undefined
  const looksLikeName = nameProblem(name) === undefined && !isSecret
  return account !== undefined || looksLikeName ? withoutKeys(name) : undefined
}
