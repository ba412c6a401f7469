// The kinds of value that an option can have, such as a count or a duration, with their checks.
import { MAX_CHECK_EVERY } from '../api/check-every.js'
import { invalidField, plainTextProblem, TEN_YEARS_IN_SECONDS } from '../api/fields.js'
import { OptionError } from '../errors.js'
import type { Duration } from '../types.js'
import { DAY, secondsIn } from './duration.js'

/** A kind of option: what a host may give, and what the plugin makes of it. */
export interface Kind<Given, Checked> {
  /** Throws an OptionError. The value may be anything, as not every host has a type checker. */
  check: (option: string, value: Given) => Checked
  /** Turns a setting's text into what a host would give. */
  fromText?: (text: string) => unknown
}

export { DAY, secondsIn }

export const DURATION_FORMS = 'seconds, or a number with s, m, h, d or w (such as 15m)'

const MAX_COUNT = 10_000_000
const MAX_OUTAGE_GRACE_SECONDS = 3600

export function text(
  expected = 'a string, not empty and with no control character'
): Kind<string, string> {
  return {
    check(option, value) {
      const isText = typeof value === 'string' && value !== ''
      if (isText && plainTextProblem(value) === undefined) return value
      throw new OptionError(option, `must be ${expected}`)
    },
    fromText: String
  }
}

export function count(min = 1): Kind<number, number> {
  return {
    check(option, value) {
      if (Number.isInteger(value) && value >= min && value <= MAX_COUNT) return value
      throw new OptionError(option, `must be a whole number from ${min} to ${MAX_COUNT}`)
    },
    fromText: Number
  }
}

export function seconds(max = TEN_YEARS_IN_SECONDS): Kind<Duration, number> {
  return {
    check(option, value) {
      const total = secondsIn(value)
      if (total >= 1 && total <= max) return Math.round(total)
      throw new OptionError(option, `must be ${DURATION_FORMS}, from 1s to ${max / DAY}d`)
    },
    fromText: String
  }
}

export function outageGrace(): Kind<Duration, number> {
  return {
    check(option, value) {
      const total = secondsIn(value)
      if (total <= MAX_OUTAGE_GRACE_SECONDS) return total
      throw new OptionError(option, `must be ${DURATION_FORMS}, from 0 to 1h`)
    },
    fromText: String
  }
}

export function checkEvery(): Kind<Duration, number | 'auto'> {
  return {
    check(option, value) {
      if (value === 'auto') return value
      const total = secondsIn(value)
      if (total >= 1 && total <= MAX_CHECK_EVERY) return Math.round(total)
      throw new OptionError(option, `must be auto, or ${DURATION_FORMS}, from 1s to 1d`)
    },
    fromText: String
  }
}

export function urlPath(): Kind<string, string> {
  const pattern = /^(\/[^?#\s]*)?$/
  return {
    check(option, value) {
      if (typeof value === 'string' && pattern.test(value)) return value
      throw new OptionError(option, 'must be a path that begins with a slash, such as /auth')
    }
  }
}

export function namesFrom<Name>(names: readonly Name[]): Kind<readonly Name[], Name[]> {
  return {
    check(option, value) {
      const isKnown = (name: Name): boolean => names.includes(name)
      if (Array.isArray(value) && value.every(isKnown)) return [...new Set(value)]
      throw new OptionError(option, `must be an array of these names: ${names.join(', ')}`)
    }
  }
}

/** For options that only make sense together, and are checked together. */
export function asGiven<Given>(): Kind<Given, Given | undefined> {
  return { check: (_option, value) => value }
}

/** A key's lifetime, in seconds. */
export function checkTtl(value: unknown): number {
  const seconds = secondsIn(value)
  if (seconds >= 1 && seconds <= TEN_YEARS_IN_SECONDS) return seconds
  throw invalidField('ttl', `must be a duration from a second to ten years: ${DURATION_FORMS}`)
}

/** How long the users of a join key or a trust may be silent, in seconds. */
export function checkDeleteAfter(value: unknown): number {
  const seconds = secondsIn(value)
  if (seconds >= 3600 && seconds <= TEN_YEARS_IN_SECONDS) return Math.ceil(seconds)
  const problem = `must be a duration from an hour to ten years: ${DURATION_FORMS}`
  throw invalidField('delete_after', problem)
}
