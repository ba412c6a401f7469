// How a command that has failed ends.
import { withoutKeys } from '../../core/joining/key-format.js'
import { State } from '../agent/state.js'
import { TrustRefusal } from '../agent/trust-identity.js'
import { codeOf, ifPossible, isRetryable } from '../failures.js'
import { lineFor } from './log.js'

const TRY_LATER = 75

export function exitCodeFor(error: unknown): number {
  return isRetryable(error) ? TRY_LATER : 1
}

export function failureLine(error: unknown): string {
  return isRetryable(error) ? `${lineFor(error)} Run this again later.` : withWayBack(error)
}

/** A join command uses another folder than the default, so the identity may well be there. */
export function noIdentityIn({ path }: State): string {
  const hint = ifPossible(() => new State('fleet-agent').isJoined)
    ? './fleet-agent has one: to use it, give --state-dir fleet-agent.'
    : 'If this machine has joined, name its folder with --state-dir.'
  return `There is no identity in ${withoutKeys(path)}. ${hint}`
}

export function withWayBack(error: unknown): string {
  const line = lineFor(error)
  if (codeOf(error) !== 'invalid_credentials' || error instanceof TrustRefusal) return line
  return `${line} If the server does not know this machine, run join --again with a join key.`
}
