import type { Credentials } from './credentials.js'

const BASIC_HEADER = /^basic[ \t]+(.+)$/i
const BASE64 = /^[\w+/-]+=*$/
const FINAL_LINE_BREAK = /[\r\n]$/

/**
 * Names a mistake in how refused credentials were put together. It looks only at what was sent, so
 * it tells nothing of any account, and it quotes nothing.
 */
export function mistakeIn(readings: Credentials[], header = ''): string | undefined {
  if (readings.length === 0) return mistakeInHeader(header)
  const hasLineBreak = readings.some(
    ({ name, password }) => FINAL_LINE_BREAK.test(name) || FINAL_LINE_BREAK.test(password)
  )
  return hasLineBreak ? 'The name or password ends in a line break. Remove it.' : undefined
}

function mistakeInHeader(header: string): string | undefined {
  const encoded = BASIC_HEADER.exec(header)?.[1]
  if (encoded === undefined) return undefined
  if (!BASE64.test(encoded)) {
    return 'The Basic credentials are not base64. Encode name:password, on one line.'
  }
  const text = Buffer.from(encoded, 'base64').toString()
  if (FINAL_LINE_BREAK.test(text)) {
    return 'The Basic credentials end in a line break. Encode them with printf, not echo.'
  }
  if (!text.includes(':')) return 'The Basic credentials have no colon. Encode name:password.'
  return 'The Basic credentials contain a line break or another control character. Remove it.'
}
