// Recognises a variable whose name is a setting's, misspelt.
import { isWithinOneTypo } from '../../core/text/typos.js'

const OWN_PREFIX = /^FLEET_?AUTH_/
const FILE_SUFFIX = /_(FILES?|PATH)$/
/** Kubernetes and Docker links set NAME_PORT to such an address for each service. */
const SERVICE_LINK = /^(tcp|udp|sctp):\/\//
/** A name this short is one letter away from many ordinary words. */
const SHORT_NAME = 4

const OF_OTHER_PROGRAMS = ['CCACHE_SIZE']

/** What other servers call the same thing. */
const OTHER_SPELLINGS = new Map([
  ['DB_URL', 'DATABASE_URL'],
  ['JWT_KEY', 'JWT_SECRET'],
  ['JWT_SECRET_KEY', 'JWT_SECRET'],
  ['TLS_CERTIFICATE', 'TLS_CERT'],
  ['TRUSTED_PROXY', 'TRUST_PROXY'],
  ['TRUSTED_PROXIES', 'TRUST_PROXY']
])

/** The setting that a variable was probably meant to be, though it is none. */
export function settingMeantBy(
  name: string,
  value: string,
  known: readonly string[]
): string | undefined {
  if (known.includes(name) || OF_OTHER_PROGRAMS.includes(name)) return undefined
  if (value === '' || SERVICE_LINK.test(value)) return undefined

  const whole = name
    .trim()
    .toUpperCase()
    .replace(/[^A-Z\d]+/g, '_')
  const prefixed = known.find((setting) => OWN_PREFIX.test(setting) && isMistyped(whole, setting))
  if (prefixed !== undefined) return prefixed

  const spelt = whole.replace(OWN_PREFIX, '')
  const stem = OTHER_SPELLINGS.get(stemOf(spelt)) ?? stemOf(spelt)
  const sameStem = known.filter((setting) => {
    return setting.length > SHORT_NAME && isMistyped(stem, stemOf(setting))
  })
  return (
    known.find((setting) => joined(spelt) === joined(setting)) ??
    known.find((setting) => isMistyped(spelt, setting)) ??
    sameStem.find((setting) => FILE_SUFFIX.test(setting) === FILE_SUFFIX.test(spelt)) ??
    sameStem[0]
  )
}

function stemOf(name: string): string {
  return name.replace(FILE_SUFFIX, '')
}

function joined(name: string): string {
  return name.replaceAll('_', '')
}

function isMistyped(name: string, setting: string): boolean {
  if (setting.length <= SHORT_NAME) {
    const hasOtherLetter = [...name].some((letter) => !setting.includes(letter))
    return name.length >= 3 && !hasOtherLetter && isWithinOneTypo(name, setting)
  }
  if (isWithinOneTypo(joined(name), joined(setting))) return true

  // The same words in any order, with a typo in each at most.
  const words = name.split('_')
  const wanted = setting.split('_')
  const isThere = (word: string): boolean => words.some((typed) => isWithinOneTypo(typed, word))
  return words.length === wanted.length && wanted.every(isThere)
}
