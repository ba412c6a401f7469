import { decodeStrictly } from '../../core/text/encodings.js'
import { malformedBody } from './limits.js'

const HAS_ESCAPES = /[%+]/

/** Undefined where the escapes are not UTF-8. URLSearchParams would replace those bytes. */
export function formDecode(text: string): string | undefined {
  try {
    return HAS_ESCAPES.test(text) ? decodeURIComponent(text.replaceAll('+', ' ')) : text
  } catch {
    return undefined
  }
}

/** The pairs of a form or a query string, in order. */
export function formPairs(
  text: string
): Array<[name: string | undefined, value: string | undefined]> {
  return text
    .split('&')
    .filter((pair) => pair !== '')
    .map((pair) => {
      const equals = pair.includes('=') ? pair.indexOf('=') : pair.length
      return [formDecode(pair.slice(0, equals)), formDecode(pair.slice(equals + 1))]
    })
}

/** By RFC 6749 section 3.2, an empty parameter counts as absent, and none may be repeated. */
export function parseForm(body: Buffer): Record<string, string> {
  const text = decodeStrictly(body, 'utf-8')
  if (text === undefined) throw malformedBody('is not valid UTF-8')
  const form: Record<string, string> = Object.create(null)
  for (const [name, value] of formPairs(text)) {
    if (name === undefined || value === undefined) {
      throw malformedBody('has a percent escape that is not valid UTF-8')
    }
    if (value === '') continue
    if (name in form) throw malformedBody('repeats a parameter')
    form[name] = value
  }
  return form
}
