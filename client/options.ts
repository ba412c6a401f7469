// What the agent's and the checker's options have in common.
import { badOption } from './failures.js'

export function demand(condition: unknown, message: string): asserts condition {
  if (!condition) throw badOption(message)
}

export function demandKnown(options: object, names: string[]): void {
  for (const name of Object.keys(options)) {
    demand(names.includes(name), `There is no option "${name}". There are ${names.join(', ')}.`)
  }
}

/** Editors and secret stores add line ends, byte-order marks, and the zero bytes of UTF-16. */
export function bare(text?: string): string | undefined {
  return text?.replace(/[\s\0\uFFFD]/g, '') || undefined
}

export function checkPin(given?: string): string | undefined {
  demand(typeof (given ?? '') === 'string', 'The option "pin" must be a string.')
  const pin = bare(given)
  demand(
    !pin || /^sha256\/\/[A-Za-z0-9+/]{43}=$/.test(pin),
    'The pin must be sha256// and 44 characters, as the server prints it.'
  )
  return pin
}

export function checkCa(given?: string | Uint8Array): string | undefined {
  const ca = given instanceof Uint8Array ? Buffer.from(given).toString() : given
  demand(
    !ca || (typeof ca === 'string' && ca.includes('-BEGIN CERTIFICATE-')),
    'The option "ca" must hold certificates in PEM, and not the name of a file.'
  )
  // A variable or a JSON file often has a backslash and an n in place of each line end.
  return ca && ca.replace(/(\\r)?\\n/g, '\n')
}
