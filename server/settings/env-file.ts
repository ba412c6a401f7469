import { Failure } from '../failure.js'
import { closingQuoteFor, unquote } from '../text-file.js'

const ASSIGNMENT = /^(?:(?:export|set)\s+)?([A-Za-z_][\w.-]*)\s*=(.*)$/s
const NOTHING_OR_COMMENT = /^(\s+#.*)?$/s
const COMMENT_START = /\s#/
const PLAIN_VALUE = /^[\w.,:/@-]+$/
const QUOTES = ["''", '""', '``', '“”', '‘’']

/**
 * Reads the settings in `known` from a .env file. Values are literal: no escapes and no expansion.
 * Node's own parser and dotenv both cut a value short at a `#`, without a word.
 */
export function parseEnvFile(
  text: string,
  known: readonly string[],
  secret: readonly string[],
  onUnknown?: (name: string, value: string, where: string) => void
): Record<string, string> {
  const values: Record<string, string> = {}
  const lines = text.split('\n')
  for (let index = 0; index < lines.length; index++) {
    const line = unquote(lines[index]?.trim() ?? '')
    if (line === '' || line.startsWith('#')) continue
    const where = `.env line ${index + 1}`
    const [, name, rest] = ASSIGNMENT.exec(line) ?? []
    if (name === undefined || rest === undefined) {
      throw new Failure(`${where} is not NAME=value: correct it, or begin it with #`)
    }
    if (!known.includes(name) && known.includes(name.toUpperCase())) {
      throw new Failure(`${where}: write ${name.toUpperCase()} in capitals`)
    }
    if (!known.includes(name)) onUnknown?.(name, unquote(rest.trim()), where)

    const closing = closingQuoteFor(rest.trim())
    if (known.includes(name)) {
      const fault = (problem: string): Failure => new Failure(`${where}: ${name} ${problem}`)
      values[name] =
        closing === undefined
          ? bareValue(rest, secret.includes(name), fault)
          : quotedValue(rest.trim(), closing, fault)
    } else if (closing !== undefined && !rest.trim().includes(closing, 1)) {
      // Another program's value that goes on over several lines.
      const opened = index
      index = lines.findIndex((later, at) => at > opened && later.includes(closing))
      const inside = lines.slice(opened + 1, index + 1)
      const hidesSetting = inside.some((hidden) => known.includes(nameAssignedIn(hidden)))
      if (index === -1 || hidesSetting) {
        throw new Failure(`${where} opens a quote that it does not close`)
      }
    }
  }
  return values
}

/** A line that gives this value back. Each value that a .env file gave has one. */
export function envFileLine(name: string, value: string): string {
  const quotes = QUOTES.find(([, closing = '']) => !value.includes(closing))
  if (PLAIN_VALUE.test(value) || quotes === undefined) return `${name}=${value}`
  return `${name}=${quotes[0]}${value}${quotes[1]}`
}

function nameAssignedIn(line: string): string {
  return ASSIGNMENT.exec(line.trim())?.[1] ?? ''
}

function quotedValue(text: string, closing: string, fault: (problem: string) => Failure): string {
  const end = text.indexOf(closing, 1)
  if (end === -1) throw fault('opens a quote that its line does not close')
  if (!NOTHING_OR_COMMENT.test(text.slice(end + 1))) {
    throw fault(
      'goes on after its closing quote: put it in a kind of quotes that it does not contain'
    )
  }
  return text.slice(1, end)
}

function bareValue(text: string, isSecret: boolean, fault: (problem: string) => Failure): string {
  const comment = text.search(COMMENT_START)
  if (comment === -1) return text.trim()
  if (isSecret) {
    throw fault(
      'has a # after a space, which may or may not begin a comment: put the value in quotes'
    )
  }
  return text.slice(0, comment).trim()
}
