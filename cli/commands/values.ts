// Turns flags' text into the routes' fields.
import { NOBODY } from '../../client/admin.js'
import { idOfApiKey, idOfJoinKey, isKeyId } from '../../core/joining/key-format.js'
import { prefixWarning, scopesWarning } from '../../core/text/display.js'
import type { FilterFields } from '../../core/users/filter-table.js'
import { UsageError } from '../failures.js'
import { type FlagName, type Flags, LIST_FLAGS } from './flags.js'

const DIGITS = /^\d+$/
const SPACES = /\s+/
const UNESCAPED_COMMA = /(?<!\\),/

/** Anything but a whole number becomes -1, so that the refusal names the allowed range. */
export function wholeNumber(value: number): number {
  return Number.isSafeInteger(value) ? value : -1
}

export function numberIn(text: string | undefined): number | undefined {
  if (text === undefined) return undefined
  return wholeNumber(DIGITS.test(text) ? Number(text) : NaN)
}

export function scopesIn(text: string | undefined): string[] | undefined {
  return text?.split(SPACES).filter((scope) => scope !== '')
}

/** A group's name may have spaces, so commas separate the names. */
export function groupsIn(text: string | undefined): string[] | undefined {
  const groups = text?.split(UNESCAPED_COMMA).map((group) => group.trim().replaceAll('\\,', ','))
  return groups?.filter((group) => group !== '')
}

/**
 * Takes an id or a whole key, which is what the finder of a leaked key has. Any other text may be
 * most of a key, so it is kept out of the URL, where a proxy would log it.
 */
export function keyIdIn(text: string): string {
  const id = idOfJoinKey(text) ?? idOfApiKey(text) ?? text
  return isKeyId(id) ? id : NOBODY
}

export function warningsAbout(flags: Flags): string[] {
  const warnings = {
    scopes: scopesWarning(flags.scopes),
    'set-scopes': scopesWarning(flags['set-scopes']),
    'add-scopes': scopesWarning(flags['add-scopes']),
    'remove-scopes': scopesWarning(flags['remove-scopes']),
    scope: scopesWarning(flags.scope),
    prefix: prefixWarning(flags.prefix)
  }
  return Object.entries(warnings).flatMap(([flag, warning]) =>
    warning ? [`--${flag}: ${warning}`] : []
  )
}

/** An unset shell variable must not pick everything. */
export function refuseEmpty(flags: Flags, names: readonly FlagName[]): void {
  const empty = names.find((name) => flags[name] === '')
  if (empty !== undefined) throw new UsageError(`--${empty} must not be empty`)
}

/** The filters among the flags, as the routes name them. */
export function filtersIn(flags: Flags): FilterFields {
  if (flags.active && flags.banned) throw new UsageError('give --active or --banned, not both')
  const filters: Record<string, unknown> = {}
  refuseEmpty(flags, LIST_FLAGS)
  for (const flag of LIST_FLAGS) {
    const value = flags[flag]
    if (value === undefined) continue
    if (flag === 'banned') filters.active = false
    else filters[flag.replaceAll('-', '_')] = value
  }
  return filters
}
