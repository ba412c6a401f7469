import { type FleetAuthError, OptionError } from '../../core/errors.js'
import { secondsIn } from '../../core/options/duration.js'
import { count, type Kind, outageGrace } from '../../core/options/kinds.js'
import { badOption } from '../failures.js'
import { checkUrl } from '../http/index.js'
import { bare, checkCa, checkPin, demand, demandKnown } from '../options.js'

/** The options of `createChecker`. */
export interface CheckerOptions {
  /** The server, with any path before `/checker`. */
  url: string
  /** An API key with the role `checker`. */
  apiKey: string
  /** Certificates in PEM that vouch for the server. */
  ca?: string | Uint8Array | undefined
  /** Serves only to fetch the server's CA, where none vouches for the server. */
  pin?: string | undefined
  /** How many tokens are remembered. Default: 50,000. */
  cacheSize?: number | undefined
  /** How long to answer from memory without the server, and so perhaps miss a ban. Default: 0. */
  outageGrace?: number | string | undefined
  /** For a distant site, from `1s` to `1m`. A ban then arrives within this time, not at once. */
  maxLag?: number | string | undefined
  /** Hears why the server cannot be asked, once for each change of state. */
  onError?: ((error: FleetAuthError) => unknown) | undefined
}

export interface CheckedOptions {
  url: string
  apiKey: string
  ca: string | undefined
  cacheSize: number
  graceMs: number
  pin: string | undefined
  maxLagMs: number | undefined
  onError: CheckerOptions['onError']
}

const NAMES = ['url', 'apiKey', 'ca', 'pin', 'cacheSize', 'outageGrace', 'maxLag', 'onError']

/** By the plugin's own rule for that option. */
function checked<Given>(kind: Kind<Given, number>, name: string, value: Given): number {
  try {
    return kind.check(name, value)
  } catch (error) {
    throw error instanceof OptionError ? badOption(`The option "${name}" ${error.problem}.`) : error
  }
}

function checkMaxLag(given: CheckerOptions['maxLag']): number | undefined {
  if ((given ?? '') === '') return undefined
  const seconds = secondsIn(given)
  demand(seconds >= 1 && seconds <= 60, 'The option "maxLag" must be from 1s to 1m, such as 5s.')
  return seconds * 1000
}

export function checkOptions(options: Partial<CheckerOptions> = {}): CheckedOptions {
  demandKnown(options, NAMES)
  demand(options.url, 'Give the option "url": the address of the server.')
  const apiKey = typeof options.apiKey === 'string' ? bare(options.apiKey) : undefined
  demand(apiKey, 'Give the option "apiKey": a key with the role checker, as a string.')
  demand(/^[!-~]+$/.test(apiKey), 'Give the API key alone: it has only letters, digits and _.')
  const { onError } = options
  demand(!onError || typeof onError === 'function', 'The option "onError" must be a function.')
  // An unset variable often gives empty text.
  const graceGiven = options.outageGrace === '' ? 0 : (options.outageGrace ?? 0)
  return {
    url: checkUrl(options.url),
    apiKey,
    ca: checkCa(options.ca),
    cacheSize: checked(count(), 'cacheSize', options.cacheSize ?? 50_000),
    graceMs: checked(outageGrace(), 'outageGrace', graceGiven) * 1000,
    pin: checkPin(options.pin),
    maxLagMs: checkMaxLag(options.maxLag),
    onError
  }
}
