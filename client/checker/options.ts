import { OptionError } from '../../core/errors.js'
import { count, type Kind, outageGrace } from '../../core/options/kinds.js'
import { badOption } from '../failures.js'
import { checkUrl } from '../http/index.js'
import { bare, checkCa, demand, demandKnown } from '../options.js'

/** The options of `createChecker`. */
export interface CheckerOptions {
  /** The server, with any path before `/checker`. */
  url: string
  /** An API key with the role `checker`. */
  apiKey: string
  /** Certificates in PEM that vouch for the server. */
  ca?: string | Uint8Array | undefined
  /** How many tokens are remembered. Default: 50,000. */
  cacheSize?: number | undefined
  /** How long to answer from memory without the server, and so perhaps miss a ban. Default: 0. */
  outageGrace?: number | string | undefined
}

export interface CheckedOptions {
  url: string
  apiKey: string
  ca: string | undefined
  cacheSize: number
  graceMs: number
}

const NAMES = ['url', 'apiKey', 'ca', 'cacheSize', 'outageGrace']

/** By the plugin's own rule for that option. */
function checked<Given>(kind: Kind<Given, number>, name: string, value: Given): number {
  try {
    return kind.check(name, value)
  } catch (error) {
    throw error instanceof OptionError ? badOption(`The option "${name}" ${error.problem}.`) : error
  }
}

export function checkOptions(options: Partial<CheckerOptions> = {}): CheckedOptions {
  demandKnown(options, NAMES)
  demand(options.url, 'Give the option "url": the address of the server.')
  const apiKey = typeof options.apiKey === 'string' ? bare(options.apiKey) : undefined
  demand(apiKey, 'Give the option "apiKey": a key with the role checker, as a string.')
  demand(/^[!-~]+$/.test(apiKey), 'Give the API key alone: it has only letters, digits and _.')
  // An unset variable often gives empty text.
  const graceGiven = options.outageGrace === '' ? 0 : (options.outageGrace ?? 0)
  return {
    url: checkUrl(options.url),
    apiKey,
    ca: checkCa(options.ca),
    cacheSize: checked(count(), 'cacheSize', options.cacheSize ?? 50_000),
    graceMs: checked(outageGrace(), 'outageGrace', graceGiven) * 1000
  }
}
