import { OptionError } from '../errors.js'
import { isWithinOneTypo } from '../text/typos.js'
import { ENTRIES } from './table.js'

/** What Fastify, @fastify/autoload and fastify-cli commonly pass on to every plugin. */
const PASSED_ON = [
  'logLevel',
  'logSerializers',
  'skipOverride',
  'trustProxy',
  'logger',
  'bodyLimit',
  'pluginTimeout',
  'routerOptions',
  'https',
  'http2',
  'ajv',
  'ready'
]

const OWN_ENTRIES = ENTRIES.filter(([, { kind }]) => kind !== undefined)
const NO_LETTER = /[^a-z]/g

function normalizeName(name: string): string {
  return name.toLowerCase().replace(NO_LETTER, '')
}

/**
 * The names of options that are probably for a host's other plugins, since autoload gives all
 * plugins the same. It throws on one that looks like a typo of ours.
 */
export function foreignOptionsIn(options: object): string[] {
  const isOwn = (name: string): boolean => OWN_ENTRIES.some(([own]) => own === name)
  const foreign = Object.keys(options).filter((name) => !isOwn(name) && !PASSED_ON.includes(name))
  for (const name of foreign) {
    const isNear = (spelling: string): boolean =>
      isWithinOneTypo(normalizeName(name), normalizeName(spelling))
    const [meant] =
      OWN_ENTRIES.find(([own, { setting = own }]) => [own, setting].some(isNear)) ?? []
    if (meant !== undefined) throw new OptionError(name, `is not known. Did you mean "${meant}"?`)
  }
  return foreign
}
